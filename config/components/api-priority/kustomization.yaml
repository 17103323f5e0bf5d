# Gives the operator a priority level of its own in the API server.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
- priority_level.yaml
- priority_flows.yaml
- priority_lease.yaml
configurations:
- references.yaml
