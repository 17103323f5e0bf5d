# Tells kustomize which fields to update when an overlay changes names, the namespace or `images:`.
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
