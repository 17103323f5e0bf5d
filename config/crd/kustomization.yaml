apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
- bases/tokens.sott.dev_sotttokens.yaml
- bases/tokens.sott.dev_opentoktokens.yaml
- bases/tokens.sott.dev_tokensources.yaml
