# This ServiceAccount is the policy's parameter, and exists only to hold the agent's image in an annotation. The image
# is not in the policy itself, because kustomize's `images:` cannot change text inside a CEL expression. No pod runs as
# this account, and it has no permissions.
#
# A ConfigMap would not work. The API server stops watching ConfigMaps when the last policy that reads them is deleted,
# and does not start again for a policy that is installed later. It always watches ServiceAccounts.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: sott-operator-agent-image
  namespace: sott-system
  annotations:
    tokens.sott.dev/agent-image: sott-operator # kustomization.yaml copies the operator's image here.
automountServiceAccountToken: false
