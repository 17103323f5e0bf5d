apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: sott-operator-refresh-pods
rules:
- apiGroups: [""]
  resources: [pods]
  verbs: [list, watch, patch]
# This grants nothing. It is how the admission policy knows the account, whatever an overlay calls it.
- apiGroups: [tokens.sott.dev]
  resources: [podrefresh]
  verbs: [limit]
