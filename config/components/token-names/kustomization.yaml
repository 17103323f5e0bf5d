# Add this component to your own kustomizations. When secretGenerator, namePrefix or nameSuffix renames a Secret or a
# resource, kustomize then also updates credentialsRef, the targets' names, and the pods that use those targets.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
configurations:
- references.yaml
