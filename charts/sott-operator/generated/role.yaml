---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: sott-operator
rules:
- apiGroups:
  - ""
  resources:
  - namespaces
  verbs:
  - list
  - watch
- apiGroups:
  - ""
  resources:
  - secrets
  verbs:
  - create
  - delete
  - get
  - list
  - patch
  - watch
- apiGroups:
  - events.k8s.io
  resources:
  - events
  verbs:
  - create
- apiGroups:
  - tokens.sott.dev
  resources:
  - opentoktokens
  - sotttokens
  - tokensources
  verbs:
  - get
  - list
  - watch
- apiGroups:
  - tokens.sott.dev
  resources:
  - opentoktokens/status
  - sotttokens/status
  - tokensources/status
  verbs:
  - update
