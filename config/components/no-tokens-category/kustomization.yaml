# Removes SottToken and OpenTokToken from the kubectl category "tokens". Use it in a cluster where another CRD is named
# "tokens". Both kinds stay in the category "sott-tokens".
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
- target: {kind: CustomResourceDefinition, name: '(sott|opentok)tokens\.tokens\.sott\.dev'}
  patch: |-
    - {op: replace, path: /spec/names/categories, value: [sott-tokens]}
