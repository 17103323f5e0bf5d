# What the tests install: the operator with both of its optional components.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
- ../../../config/refresh-pods
components:
- ../../../config/components/inject-agent
