apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: sott-operator-refresh-pods
rules:
- apiGroups: [""]
  resources: [pods]
  verbs: [list, watch, patch]
# This rule is a marker and allows nothing, since there is no such resource. The policy in pod_policy.yaml checks for it
# to recognize the operator's ServiceAccount, even if an overlay has renamed that account.
- apiGroups: [tokens.sott.dev]
  resources: [podrefresh]
  verbs: [limit]
