# `make generate` writes README.md from this file. A line that begins with ## is a heading there, and the comment
# directly above a key describes that value.

## The image

image:
  # The image of the operator and of the injected agent, without a tag.
  # No image is published: build and push your own, and name it here.
  repository: sott-operator
  # A registry or mirror to pull from. It replaces the host in `image.repository`, or is added if that has no host.
  registry: ""
  # The image's tag. The default is the chart's appVersion. Put a tag such as `1.0` or `007` in quotes, or YAML reads it
  # as a number and changes it.
  tag: ""
  # An image digest such as `sha256:4f2b...`. If it is set, the image is pulled by digest, whatever the tag.
  digest: ""
  # The image's pull policy: `Always`, `IfNotPresent` or `Never`.
  pullPolicy: IfNotPresent
# The image pull Secrets of the operator's pods, each as `name: <Secret>` or as a plain name.
imagePullSecrets: []

## Names and labels

# Replaces `sott-operator` in the objects' names and in the label `app.kubernetes.io/name`. That label is in the
# Deployment's selector, so set this before the first install.
nameOverride: ""
# The Deployment's name, which is also the prefix of the other objects' names. The default is `<release>-sott-operator`,
# or just the release's name if that contains `sott-operator`.
fullnameOverride: ""
# The namespace to install the operator in, which must exist. The default is the release's namespace.
namespaceOverride: ""
# Labels for the operator's pods, and for every object that the chart creates except `extraObjects`.
commonLabels: {}
# Annotations for every object that the chart creates except `extraObjects`.
commonAnnotations: {}
# Annotations for the Deployment.
deploymentAnnotations: {}
# Labels for the pods.
podLabels: {}
# Annotations for the pods.
podAnnotations: {}

## The operator

# The namespaces that the operator watches. The default is all. If any are listed, the operator gets a Role in each
# instead of a ClusterRole. A token can then be written only to its resource's own namespace, so share tokens through a
# TokenSource, and list its namespace too. Metrics are served only if `metrics.secure` is false.
watchNamespaces: []
# A label selector such as `shard=a`. The operator then handles only the resources and sources that match it. To
# split the work, install one release for each shard.
watchLabelSelector: ""
# Allow resources to use `spec.refreshPods`, which makes a renewed token appear in pods at once. This gives the operator
# the right to patch pods, and installs an admission policy that lets it change only one annotation.
refreshPods: false
# The address of the LoginRadius API, for an account with a custom domain. The issuers ServerTime and API, and
# `spec.verifyCredentials`, send credentials to it. The default is `https://api.loginradius.com`.
loginRadiusAPIURL: ""
# How many requests the operator sends to the API server at a time.
concurrency: 16
apiPriority:
  # Give the operator a priority level of its own in the API server, so that its requests cannot delay those of other
  # controllers. Turn it on if the API server is small, or if admission webhooks are slow in many namespaces.
  enabled: false
  # The size of that level, as its `nominalConcurrencyShares`. The API server's own levels have 245 shares together.
  shares: 30
# The operator's log level: `debug`, `info` or `error`.
logLevel: info
# Extra command-line flags for the operator.
extraArgs: []
# Extra environment variables for the operator, such as `HTTPS_PROXY`. The chart sets `GOMEMLIMIT` to the container's
# memory limit, unless you set it here.
extraEnv: []

## The agent

# Install an admission policy that adds the sott-agent sidecar to pods with the label `tokens.sott.dev/agent`. The
# sidecar keeps a pod's token file current from the tokens that `spec.reserve` mints in advance. With `watchNamespaces`,
# the policy applies only in those namespaces. It needs Kubernetes 1.36, or 1.34 or 1.35 with MutatingAdmissionPolicy
# enabled.
injectAgent: false
agent:
  # The requests and limits of each sidecar that `injectAgent` adds. A pod can set its own in annotations.
  resources:
    requests: {cpu: 10m, memory: 16Mi}
    limits: {cpu: 100m, memory: 32Mi}

## The CRDs

crds:
  # Install the CRDs, and upgrade them with the chart. Only one release can own them.
  install: true
  # Keep the CRDs when the release is uninstalled. If false, uninstalling deletes every SottToken and OpenTokToken.
  keep: true
  # Put SottToken and OpenTokToken in the kubectl category `tokens`, as well as in `sott-tokens`. Set this to false if
  # another CRD is named `tokens`. Otherwise `kubectl delete tokens` deletes these two kinds instead of that CRD's.
  tokensCategory: true
  # Annotations for the CRDs.
  annotations: {}

## The account and its rights

serviceAccount:
  # Create the operator's ServiceAccount. If false, `serviceAccount.name` must name one that exists.
  create: true
  # The ServiceAccount's name. The default is the Deployment's name.
  name: ""
  # Annotations for the ServiceAccount.
  annotations: {}
  # Labels for the ServiceAccount.
  labels: {}
  # Sets `automountServiceAccountToken` on the ServiceAccount. The operator needs that token, so if this is false, set
  # the top-level `automountServiceAccountToken` to true, or mount a token yourself.
  automountServiceAccountToken:
rbac:
  # Create the roles and their bindings. If false, the chart creates none, and you must grant the same rights.
  create: true
  # Add permissions for the project's kinds to the built-in ClusterRoles `admin`, `edit` and `view`.
  aggregateClusterRoles: true
  # With `watchNamespaces`, also create the ClusterRoles that let users work with the project's kinds. They give the
  # operator nothing. Without `watchNamespaces` they are always created.
  userRoles: false
  # With `watchNamespaces`, also let the operator list and watch Namespaces, through a ClusterRole. A TokenSource needs
  # that for a grant with a `namespaceSelector`. Without `watchNamespaces` the operator always has this right.
  readNamespaces: false

## The Deployment

# The number of replicas. One is elected leader and does the work, and the others stand by.
replicas: 2
# The Deployment's update strategy.
strategy: {}
# How many old ReplicaSets are kept.
revisionHistoryLimit:
podDisruptionBudget:
  # Create a PodDisruptionBudget. By default it lets one pod be unavailable.
  enabled: true
  # How many pods must stay available, as a number or a percentage. It cannot be set together with `maxUnavailable`.
  minAvailable:
  # How many pods may be unavailable, as a number or a percentage.
  maxUnavailable:

## The operator's container

# The requests and limits of the operator's container. To set none, leave the key empty, as `resources:`.
resources:
  requests: {cpu: 50m, memory: 64Mi}
  limits: {cpu: "1", memory: 256Mi}
# The container's security context. The fields that you set are merged over these defaults.
containerSecurityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
# The timing of the liveness probe, which calls `/healthz`. It also accepts `initialDelaySeconds`, `successThreshold`
# and `failureThreshold`.
livenessProbe:
  enabled: true
  periodSeconds: 20
  timeoutSeconds: 5
# The timing of the readiness probe, which calls `/readyz`. It accepts the same fields as `livenessProbe`.
readinessProbe:
  enabled: true
  periodSeconds: 5
  timeoutSeconds: 3
# Extra volume mounts for the container, such as one for a private CA's certificate.
extraVolumeMounts: []

## The pods

# The pods' security context.
podSecurityContext:
  runAsNonRoot: true
  seccompProfile: {type: RuntimeDefault}
# Fields that are merged over `podSecurityContext`. Some charts use this name for the container's security context, so a
# field that only a container has, such as `capabilities`, is applied to `containerSecurityContext` instead.
securityContext: {}
# The pods' topology spread constraints. By default the pods prefer different nodes. A constraint without a
# `labelSelector` is given one that selects these pods.
topologySpreadConstraints: []
# The labels that a node must have to run the pods.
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
# Extra entries in the pods' `/etc/hosts`.
hostAliases: []
# Whether the pods use the node's network. They then use the node's ports 8081 and 8443.
hostNetwork:
# If false, the pods get a user namespace of their own.
hostUsers:
# Whether the pods get environment variables for the Services of their namespace.
enableServiceLinks:
# Whether the ServiceAccount's token is mounted in the pods. The operator needs that token, so if this is false, mount
# it with `extraVolumes` and `extraVolumeMounts`.
automountServiceAccountToken:
# How many seconds a pod is given to shut down.
terminationGracePeriodSeconds:
# Extra volumes for the pods.
extraVolumes: []
# Init containers for the pods.
extraInitContainers: []
# Extra containers for the pods.
extraContainers: []

## Monitoring

metrics:
  # Serve metrics, and create a Service for them.
  enabled: true
  # Serve metrics over HTTPS, and only to clients whose RBAC permissions allow them to get `/metrics`.
  secure: true
  # The name of a `kubernetes.io/tls` Secret with the certificate for metrics. The default is a self-signed certificate.
  certificateSecret: ""
# Annotations for the metrics Service.
serviceAnnotations: {}
# Labels for the metrics Service.
serviceLabels: {}
# The metrics Service's `ipFamilyPolicy`.
serviceIPFamilyPolicy: ""
# The metrics Service's `ipFamilies`.
serviceIPFamilies: []
serviceMonitor:
  # Create a ServiceMonitor for the Prometheus Operator. With `metrics.secure`, this also creates a ServiceAccount that
  # may only read metrics, and a token for it.
  enabled: false
  # Labels for the ServiceMonitor. kube-prometheus-stack needs `release: <its release's name>`, both here and in
  # `prometheusRule.labels`.
  labels: {}
  # Annotations for the ServiceMonitor.
  annotations: {}
  # The time between scrapes.
  interval: 30s
  # How long a scrape may take.
  scrapeTimeout: ""
  # Relabelings of the scrape targets. Do not change the label `job`, which the alerts depend on.
  relabelings: []
  # Relabelings of the samples.
  metricRelabelings: []
  # The TLS settings for scrapes. They replace the default ones, which do not verify the operator's certificate.
  tlsConfig: {}
prometheusRule:
  # Create a PrometheusRule with the alerts.
  enabled: false
  # Labels for the PrometheusRule.
  labels: {}
grafanaDashboard:
  # Create a ConfigMap with the dashboard, for Grafana's sidecar.
  enabled: false
  # Labels for the ConfigMap. Grafana's sidecar finds dashboards by label.
  labels:
    grafana_dashboard: "1"
  # Annotations for the ConfigMap, such as the one that names a Grafana folder.
  annotations: {}

## Other objects

networkPolicy:
  # Create a NetworkPolicy that blocks all traffic to the operator's pods except scrapes of metrics.
  enabled: false
  # The NetworkPolicy peers that may scrape metrics. If this is left empty, no peer may.
  metricsFrom:
  - namespaceSelector:
      matchLabels:
        kubernetes.io/metadata.name: monitoring
# Extra manifests to install, each an object or a string. Helm renders each as a template.
extraObjects: []

## As a dependency

# Lets a parent chart turn this one off, with `condition: sott-operator.enabled`. This chart does not read it.
enabled: true
global:
  # A registry or mirror, which is used instead of `image.registry`.
  imageRegistry: ""
  # Image pull Secrets that are added to `imagePullSecrets`.
  imagePullSecrets: []
  # Labels that are added to `commonLabels`.
  commonLabels: {}
