# Holds the agent's image for the policy, since kustomize's `images:` cannot change text inside a CEL expression.
# No pod runs as this account, and it has no rights.
#
# It is not a ConfigMap because the API server stops watching ConfigMaps when the last policy that reads them is
# deleted, and does not start again for a policy installed later. It always watches ServiceAccounts.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: sott-operator-agent-image
  namespace: sott-system
  annotations:
    tokens.sott.dev/agent-image: sott-operator # kustomization.yaml copies the operator's image here.
automountServiceAccountToken: false
