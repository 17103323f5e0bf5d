apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
- token.yaml
- deployment.yaml
- service.yaml
configMapGenerator:
- name: signup-page
  files:
  - nginx.conf
  - site/index.html
  - site/signup.js
  - site/style.css
images:
- name: sott-operator # The operator's image, as you pushed it.
  newName: sott-operator
  newTag: v0.1.0
