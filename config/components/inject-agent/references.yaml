# The fields that must follow an overlay's names, namespace and `images:`.
nameReference:
- kind: MutatingAdmissionPolicy
  fieldSpecs:
  - {kind: MutatingAdmissionPolicyBinding, path: spec/policyName}
- kind: ValidatingAdmissionPolicy
  fieldSpecs:
  - {kind: ValidatingAdmissionPolicyBinding, path: spec/policyName}
- kind: ServiceAccount
  fieldSpecs:
  - {kind: MutatingAdmissionPolicyBinding, path: spec/paramRef}
images:
- {kind: ServiceAccount, path: metadata/annotations/tokens.sott.dev\/agent-image}
