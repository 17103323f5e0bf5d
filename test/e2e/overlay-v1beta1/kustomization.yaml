# What the tests install on Kubernetes 1.34 and 1.35: the operator with both of its optional components.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
- ../../../config/refresh-pods
components:
- ../../../config/components/inject-agent-v1beta1
