# Tells kustomize to update a binding's policyName when an overlay renames the policy. The kustomize in kubectl 1.31 and
# older does not do so by itself.
nameReference:
- kind: ValidatingAdmissionPolicy
  fieldSpecs:
  - {kind: ValidatingAdmissionPolicyBinding, path: spec/policyName}
