apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: sott-operator-refresh-pods
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: sott-operator-refresh-pods}
subjects:
- {kind: ServiceAccount, name: sott-operator} # kustomize fills in the namespace.
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: sott-operator-refresh-pods
spec:
  policyName: sott-operator-refresh-pods
  validationActions: [Deny]
