# For clusters that run the Prometheus Operator.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: sott-system
resources:
- monitor.yaml
- rules.yaml
- scraper.yaml
labels:
- pairs:
    release: kube-prometheus-stack # That chart takes only what has the name of its own release here.
configurations:
- references.yaml
