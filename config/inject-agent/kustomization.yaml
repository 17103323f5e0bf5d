# The default installation, with sott-agent added to labelled pods. It needs Kubernetes 1.36 or later.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
- ../default
components:
- ../components/inject-agent
