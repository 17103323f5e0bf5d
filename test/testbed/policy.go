package testbed

// RefusePodUpdates is a format string for an admission policy and its binding, which refuse every update of a pod
// in one namespace. Its one argument is the name of that namespace.
const RefusePodUpdates = `
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata: {name: frozen-pods}
spec:
  matchConstraints:
    namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: %s}}
    resourceRules: [{apiGroups: [""], apiVersions: [v1], operations: [UPDATE], resources: [pods]}]
  validations: [{expression: "false", message: pods are frozen}]
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata: {name: frozen-pods}
spec: {policyName: frozen-pods, validationActions: [Deny]}`
