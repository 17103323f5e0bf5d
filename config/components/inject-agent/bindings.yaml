apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicyBinding
metadata:
  name: sott-operator-inject-agent
spec:
  policyName: sott-operator-inject-agent
  paramRef:
    name: sott-operator-agent-image
    namespace: sott-system
    parameterNotFoundAction: Deny
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: sott-operator-inject-agent
spec:
  policyName: sott-operator-inject-agent
  validationActions: [Deny]
