# Tells kustomize which fields to update when an overlay sets a namespace, a name prefix or a name suffix.
namespace:
- {kind: PrometheusRule, path: spec/groups/rules/labels/namespace}
nameReference:
- kind: Secret
  fieldSpecs:
  - {kind: ServiceMonitor, path: spec/endpoints/authorization/credentials/name}
- kind: ServiceAccount
  fieldSpecs:
  - {kind: Secret, path: metadata/annotations/kubernetes.io\/service-account.name}
