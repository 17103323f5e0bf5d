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
# Whoever may write a TokenSource can have tokens minted from any Secret in its namespace, and grant them to any other.
# So this right is a role of its own, for those who may read the namespace's Secrets anyway.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: sott-operator-source-editor
  labels:
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
rules:
- apiGroups: [tokens.sott.dev]
  resources: [tokensources]
  verbs: [get, list, watch, create, update, patch, delete, deletecollection]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: sott-operator-source-viewer
  labels:
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
- apiGroups: [tokens.sott.dev]
  resources: [tokensources, tokensources/status]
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
