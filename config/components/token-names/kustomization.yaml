# For your own kustomizations. Credentials and mounts then follow secretGenerator, namePrefix and nameSuffix.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
configurations:
- references.yaml
