# For a parent chart's `condition: sott-operator.enabled`. This chart does not read it.
enabled: true

image:
  # No image is published: build and push your own, and name it here.
  repository: sott-operator
  # The default is the chart's appVersion.
  tag: ""
  # Such as sha256:4f2b... It decides over the tag.
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

replicas: 2

# Watch only these namespaces, with a Role in each rather than a ClusterRole. Targets
# then cannot cross namespaces, and metrics are served only if metrics.secure is false.
watchNamespaces: []
# Serve only the resources with these labels, such as shard=a. Install one release for each shard.
watchLabelSelector: ""
# Serve spec.refreshPods. This gives the operator the right to patch pods, and installs
# an admission policy that limits it to one annotation.
refreshPods: false
# Add sott-agent to pods with the label tokens.sott.dev/agent, by an admission policy. With watchNamespaces,
# only in those. It needs Kubernetes 1.36, or 1.34 or 1.35 with MutatingAdmissionPolicy enabled.
injectAgent: false
agent:
  # For each sidecar that injectAgent adds.
  resources:
    requests: {cpu: 1m, memory: 12Mi}
    limits: {cpu: 100m, memory: 32Mi}
# Where the issuers ServerTime and API send credentials, for a tenant with a domain of its own.
loginRadiusAPIURL: ""
# How many requests are sent to the API server at a time.
concurrency: 16
# debug, info or error.
logLevel: info
extraArgs: []
# Such as HTTPS_PROXY, and SSL_CERT_DIR for a private CA in one of the volumes.
extraEnv: []
extraVolumes: []
extraVolumeMounts: []

crds:
  # The CRDs are upgraded with the chart and kept when it is uninstalled. Only one release can own them.
  install: true

metrics:
  enabled: true
  # HTTPS, for clients that the API server authorises for /metrics.
  secure: true
  # A kubernetes.io/tls Secret. The default is a self-signed certificate.
  certificateSecret: ""

serviceMonitor:
  # With secure metrics, this also makes an account that may only read them, and its token.
  enabled: false
  # kube-prometheus-stack wants `release: <its release's name>`, here and on the rules.
  labels: {}
  interval: 30s
  # Replaces the default, which does not verify the certificate.
  tlsConfig: {}
prometheusRule:
  enabled: false
  labels: {}
grafanaDashboard:
  # A ConfigMap for Grafana's sidecar.
  enabled: false
  labels:
    grafana_dashboard: "1"
networkPolicy:
  # Lets nothing in but scrapes from these peers.
  enabled: false
  metricsFrom:
  - namespaceSelector:
      matchLabels:
        kubernetes.io/metadata.name: monitoring

podDisruptionBudget:
  enabled: true
resources:
  requests: {cpu: 50m, memory: 64Mi}
  limits: {cpu: "1", memory: 256Mi}
podSecurityContext:
  runAsNonRoot: true
  seccompProfile: {type: RuntimeDefault}
serviceAccount:
  annotations: {}
# Set on every object of the chart, and on the pods.
commonLabels: {}
podLabels: {}
podAnnotations: {}
priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}
