apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: sott-operator-admin
  labels:
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
rules:
- apiGroups: [tokens.sott.dev]
  resources: [sotttokens, opentoktokens]
  verbs: [get, list, watch, create, update, patch, delete, deletecollection]
- apiGroups: [tokens.sott.dev]
  resources: [sotttokens/status, opentoktokens/status]
  verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: sott-operator-editor
  labels:
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
rules:
- apiGroups: [tokens.sott.dev]
  resources: [sotttokens, opentoktokens]
  verbs: [get, list, watch, create, update, patch, delete, deletecollection]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: sott-operator-viewer
  labels:
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
- apiGroups: [tokens.sott.dev]
  resources: [sotttokens, sotttokens/status, opentoktokens, opentoktokens/status]
  verbs: [get, list, watch]
---
# This role allows reading the operator's metrics. Bind it to Prometheus's ServiceAccount.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: sott-operator-metrics-reader
rules:
- nonResourceURLs: [/metrics]
  verbs: [get]
