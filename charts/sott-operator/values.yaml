# `make generate` writes README.md from this file. A line that begins with ## is a heading there, and the comment
# directly above a key describes that value.

## The image

image:
  # The image of the operator and of the injected agent, without a tag.
  # No image is published: build and push your own, and name it here.
  repository: sott-operator
  # A registry or mirror. It replaces the host in `image.repository`, or goes before a repository that has none.
  registry: ""
  # The default is the chart's appVersion. Quote a tag such as `1.0` or `007`, which YAML would change.
  tag: ""
  # A digest such as `sha256:4f2b...`. The image is then pulled by it, whatever the tag.
  digest: ""
  # `Always`, `IfNotPresent` or `Never`.
  pullPolicy: IfNotPresent
# The Secrets that the operator's pods pull with, each as `name: <Secret>` or as a plain name.
imagePullSecrets: []

## Names and labels

# Replaces `sott-operator` in the objects' names and in the label `app.kubernetes.io/name`. That label is in the
# Deployment's selector, so set this before the first install.
nameOverride: ""
# The Deployment's name, with which the other objects' names begin. The default is `<release>-sott-operator`, or
# the release's name if that contains `sott-operator`.
fullnameOverride: ""
# The namespace of the operator, which must exist. The default is the release's.
namespaceOverride: ""
# Labels for the pods, and for every object of the chart but `extraObjects`.
commonLabels: {}
# Annotations for every object of the chart but `extraObjects`.
commonAnnotations: {}
# Annotations for the Deployment.
deploymentAnnotations: {}
# Labels for the pods.
podLabels: {}
# Annotations for the pods.
podAnnotations: {}

## The operator

# Watch only these namespaces, with a Role in each rather than a ClusterRole. Targets then cannot cross namespaces,
# and metrics are served only if `metrics.secure` is false.
watchNamespaces: []
# Serve only the resources with these labels, such as `shard=a`. Install one release for each shard.
watchLabelSelector: ""
# Serve `spec.refreshPods`. This gives the operator the right to patch pods, and installs an admission policy that
# limits it to one annotation.
refreshPods: false
# Where the issuers ServerTime and API send credentials, for a tenant with a domain of its own.
loginRadiusAPIURL: ""
# How many requests are sent to the API server at a time.
concurrency: 16
# `debug`, `info` or `error`.
logLevel: info
# Further flags of the operator.
extraArgs: []
# Further environment variables, such as `HTTPS_PROXY`. A `GOMEMLIMIT` here replaces the chart's, which is the
# memory limit.
extraEnv: []

## The agent

# Add sott-agent to pods with the label `tokens.sott.dev/agent`, by an admission policy. With `watchNamespaces`,
# only in those. It needs Kubernetes 1.36, or 1.34 or 1.35 with MutatingAdmissionPolicy enabled.
injectAgent: false
agent:
  # The requests and limits of each sidecar that `injectAgent` adds.
  resources:
    requests: {cpu: 1m, memory: 12Mi}
    limits: {cpu: 100m, memory: 32Mi}

## The CRDs

crds:
  # Install the CRDs, and upgrade them with the chart. Only one release can own them.
  install: true
  # Keep the CRDs when the release is uninstalled. If false, uninstalling deletes every SottToken and OpenTokToken.
  keep: true
  # Put both kinds in the category `tokens`, as well as in `sott-tokens`. Set this to false if another CRD is named
  # `tokens`, or `kubectl delete tokens` will delete these resources instead of that CRD's.
  tokensCategory: true
  # Annotations for the CRDs.
  annotations: {}

## The account and its rights

serviceAccount:
  # Create the operator's ServiceAccount. If false, `serviceAccount.name` must name one that exists.
  create: true
  # The account's name. The default is the Deployment's.
  name: ""
  # Annotations for the account.
  annotations: {}
  # Labels for the account.
  labels: {}
  # The account's field of this name. If false, set the pods' `automountServiceAccountToken`, or mount a token.
  automountServiceAccountToken:
rbac:
  # Create the roles and their bindings. If false, the chart creates none, and you must grant the same rights.
  create: true
  # Add the rights over tokens to the roles `admin`, `edit` and `view`.
  aggregateClusterRoles: true

## The Deployment

# How many replicas run. One works, and the others stand by.
replicas: 2
# The Deployment's update strategy.
strategy: {}
# How many old ReplicaSets are kept.
revisionHistoryLimit:
podDisruptionBudget:
  # Create a PodDisruptionBudget. Unless one of the next two is set, it lets one pod be unavailable.
  enabled: true
  # A number or a percentage. It cannot be set together with `maxUnavailable`.
  minAvailable:
  # A number or a percentage.
  maxUnavailable:

## The operator's container

# Its requests and limits. Left empty, as `resources:`, it has none.
resources:
  requests: {cpu: 50m, memory: 64Mi}
  limits: {cpu: "1", memory: 256Mi}
# Its security context. Your fields are added to these, or replace them.
containerSecurityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
# The timing of the probe of `/healthz`. It also takes `initialDelaySeconds`, `successThreshold` and
# `failureThreshold`.
livenessProbe:
  enabled: true
  periodSeconds: 20
  timeoutSeconds: 5
# The same for the probe of `/readyz`.
readinessProbe:
  enabled: true
  periodSeconds: 5
  timeoutSeconds: 3
# Further volume mounts, such as that of a private CA.
extraVolumeMounts: []

## The pods

# The pods' security context.
podSecurityContext:
  runAsNonRoot: true
  seccompProfile: {type: RuntimeDefault}
# Fields that are added to `podSecurityContext`, or replace its own. Some charts use this name for the container, so
# a field that only a container has, such as `capabilities`, goes to `containerSecurityContext`.
securityContext: {}
# How the pods are spread. The default prefers different nodes. A constraint without a `labelSelector` gets the
# one that selects these pods.
topologySpreadConstraints: []
# The labels that a node must have.
nodeSelector: {}
# The taints that the pods tolerate.
tolerations: []
# The pods' affinity.
affinity: {}
# The pods' PriorityClass.
priorityClassName: ""
# The pods' RuntimeClass.
runtimeClassName: ""
# The scheduler that places the pods.
schedulerName: ""
# The pods' DNS policy.
dnsPolicy: ""
# The pods' DNS settings.
dnsConfig: {}
# Further entries in the pods' `/etc/hosts`.
hostAliases: []
# Whether the pods use the node's network. They then take its ports 8081 and 8443.
hostNetwork:
# If false, the pods get a user namespace of their own.
hostUsers:
# Whether the pods get environment variables for the Services of their namespace.
enableServiceLinks:
# Whether the account's token is mounted. The operator needs one, so if false, mount it with `extraVolumes`.
automountServiceAccountToken:
# How long a pod has to stop.
terminationGracePeriodSeconds:
# Further volumes.
extraVolumes: []
# Init containers.
extraInitContainers: []
# Further containers.
extraContainers: []

## Monitoring

metrics:
  # Serve metrics, and create a Service for them.
  enabled: true
  # Serve them over HTTPS, to clients that the API server authorises for `/metrics`.
  secure: true
  # A `kubernetes.io/tls` Secret. The default is a self-signed certificate.
  certificateSecret: ""
# Annotations for the metrics Service.
serviceAnnotations: {}
# Labels for the metrics Service.
serviceLabels: {}
# The Service's `ipFamilyPolicy`.
serviceIPFamilyPolicy: ""
# The Service's `ipFamilies`.
serviceIPFamilies: []
serviceMonitor:
  # Create a ServiceMonitor. With secure metrics, this also creates an account that may only read them, and its token.
  enabled: false
  # Its labels. kube-prometheus-stack wants `release: <its release's name>`, here and on the rules.
  labels: {}
  # Its annotations.
  annotations: {}
  # The time between scrapes.
  interval: 30s
  # How long a scrape may take.
  scrapeTimeout: ""
  # Relabelings of the targets. The alerts need the label `job` as it is.
  relabelings: []
  # Relabelings of the samples.
  metricRelabelings: []
  # Replaces the default TLS settings, which do not verify the certificate.
  tlsConfig: {}
prometheusRule:
  # Create a PrometheusRule with the alerts.
  enabled: false
  # Its labels.
  labels: {}
grafanaDashboard:
  # Create a ConfigMap with the dashboard, for Grafana's sidecar.
  enabled: false
  # Its labels.
  labels:
    grafana_dashboard: "1"
  # Its annotations, such as the one that names a folder.
  annotations: {}

## Other objects

networkPolicy:
  # Create a NetworkPolicy that lets nothing in but scrapes.
  enabled: false
  # The peers that may scrape. Left empty, none may.
  metricsFrom:
  - namespaceSelector:
      matchLabels:
        kubernetes.io/metadata.name: monitoring
# Further manifests, each an object or a string. Helm renders each as a template.
extraObjects: []

## As a dependency

# For a parent chart's `condition: sott-operator.enabled`. This chart does not read it.
enabled: true
global:
  # A registry or mirror, which is used instead of `image.registry`.
  imageRegistry: ""
  # Added to `imagePullSecrets`.
  imagePullSecrets: []
  # Added to `commonLabels`.
  commonLabels: {}
