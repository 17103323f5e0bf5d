apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
- pod_role.yaml
- pod_policy.yaml
- bindings.yaml
configurations:
- references.yaml
patches:
- target: {kind: Deployment, name: sott-operator}
  patch: |-
    - {op: add, path: /spec/template/spec/containers/0/args/-, value: --refresh-pods}
