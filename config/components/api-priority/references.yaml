# Tells kustomize which fields to update when an overlay changes names or the namespace.
nameReference:
- kind: PriorityLevelConfiguration
  fieldSpecs:
  - {kind: FlowSchema, path: spec/priorityLevelConfiguration/name}
- kind: ServiceAccount
  fieldSpecs:
  - {kind: FlowSchema, path: spec/rules/subjects/serviceAccount}
namespace:
- {kind: FlowSchema, path: spec/rules/subjects/serviceAccount/namespace}
