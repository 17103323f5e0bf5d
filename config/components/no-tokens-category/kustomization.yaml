# Takes both kinds out of the category "tokens", for a cluster where another CRD has that name.
# They stay in the category "sott-tokens".
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
- target: {kind: CustomResourceDefinition, name: '.*\.tokens\.sott\.dev'}
  patch: |-
    - {op: replace, path: /spec/names/categories, value: [sott-tokens]}
