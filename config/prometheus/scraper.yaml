# Prometheus scrapes the operator with the token of this ServiceAccount, which may only read metrics. Prometheus's own
# token is not used, because OpenShift refuses a ServiceMonitor that would send it.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: sott-operator-scraper
---
apiVersion: v1
kind: Secret
type: kubernetes.io/service-account-token
metadata:
  name: sott-operator-scraper
  annotations:
    kubernetes.io/service-account.name: sott-operator-scraper
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: sott-operator-scraper
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: sott-operator-metrics-reader}
subjects:
- {kind: ServiceAccount, name: sott-operator-scraper}
