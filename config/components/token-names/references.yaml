nameReference:
- kind: Secret
  version: v1
  fieldSpecs:
  - {group: tokens.sott.dev, path: spec/credentialsRef/name}
  - {group: tokens.sott.dev, path: spec/targets/name}
- kind: TokenSource
  group: tokens.sott.dev
  fieldSpecs:
  - {group: tokens.sott.dev, path: spec/sourceRef}
# A target Secret often has its resource's name, by default or explicitly. When kustomize renames the resource, these
# references to that name must change too.
- kind: SottToken
  group: tokens.sott.dev
  fieldSpecs: &targets
  - {group: tokens.sott.dev, path: spec/targets/name}
  - {kind: Pod, path: spec/volumes/secret/secretName}
  - {kind: Pod, path: spec/volumes/projected/sources/secret/name}
  - {kind: Pod, path: spec/containers/env/valueFrom/secretKeyRef/name}
  - {kind: Pod, path: spec/containers/envFrom/secretRef/name}
  - {kind: Pod, path: spec/initContainers/env/valueFrom/secretKeyRef/name}
  - {kind: Pod, path: spec/initContainers/envFrom/secretRef/name}
  - {path: spec/template/spec/volumes/secret/secretName}
  - {path: spec/template/spec/volumes/projected/sources/secret/name}
  - {path: spec/template/spec/containers/env/valueFrom/secretKeyRef/name}
  - {path: spec/template/spec/containers/envFrom/secretRef/name}
  - {path: spec/template/spec/initContainers/env/valueFrom/secretKeyRef/name}
  - {path: spec/template/spec/initContainers/envFrom/secretRef/name}
  - {path: spec/jobTemplate/spec/template/spec/volumes/secret/secretName}
  - {path: spec/jobTemplate/spec/template/spec/volumes/projected/sources/secret/name}
  - {path: spec/jobTemplate/spec/template/spec/containers/env/valueFrom/secretKeyRef/name}
  - {path: spec/jobTemplate/spec/template/spec/containers/envFrom/secretRef/name}
  - {path: spec/jobTemplate/spec/template/spec/initContainers/env/valueFrom/secretKeyRef/name}
  - {path: spec/jobTemplate/spec/template/spec/initContainers/envFrom/secretRef/name}
- kind: OpenTokToken
  group: tokens.sott.dev
  fieldSpecs: *targets
