# Adds the sott-agent sidecar to pods with the label tokens.sott.dev/agent. It needs Kubernetes 1.36 or later.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
- agent_policy.yaml
- agent_check.yaml
- bindings.yaml
- image.yaml
configurations:
- references.yaml
replacements:
- source: {kind: Deployment, name: sott-operator, fieldPath: "spec.template.spec.containers.[name=operator].image"}
  targets:
  - select: {kind: ServiceAccount, name: sott-operator-agent-image}
    fieldPaths: ["metadata.annotations.[tokens.sott.dev/agent-image]"]
- source: {kind: Deployment, name: sott-operator, fieldPath: metadata.namespace}
  targets:
  - select: {kind: ServiceAccount, name: sott-operator-agent-image}
    fieldPaths: [metadata.namespace]
  - select: {kind: MutatingAdmissionPolicyBinding, name: sott-operator-inject-agent}
    fieldPaths: [spec.paramRef.namespace]
