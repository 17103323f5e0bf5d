# kubectl 1.31 and older do not know that this field follows a policy's name.
nameReference:
- kind: ValidatingAdmissionPolicy
  fieldSpecs:
  - {kind: ValidatingAdmissionPolicyBinding, path: spec/policyName}
