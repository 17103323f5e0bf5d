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
