# The component inject-agent, for Kubernetes 1.34 and 1.35 with MutatingAdmissionPolicy enabled.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
components:
- ../inject-agent
patches:
- target: {kind: MutatingAdmissionPolicy|MutatingAdmissionPolicyBinding, name: sott-operator-inject-agent}
  patch: |-
    - {op: replace, path: /apiVersion, value: admissionregistration.k8s.io/v1beta1}
