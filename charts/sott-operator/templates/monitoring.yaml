{{- /* Argo CD may overwrite app.kubernetes.io/instance, so the Service has a label of its own. */}}
{{- $scraped := dict "tokens.sott.dev/metrics" (include "sott.name" .) }}
{{- $scraper := printf "%s-scraper" (include "sott.name" .) }}
{{- if include "sott.metrics" . }}
apiVersion: v1
kind: Service
{{ include "sott.metadata" (dict "root" . "suffix" "-metrics" "labels" $scraped) }}
spec:
  selector:
    {{- include "sott.selector" . | nindent 4 }}
  ports:
  - {name: metrics, port: 8443, targetPort: metrics}
{{- else if or .Values.serviceMonitor.enabled .Values.prometheusRule.enabled }}
{{- fail "serviceMonitor and prometheusRule need metrics: set metrics.enabled=true, and with watchNamespaces also metrics.secure=false" }}
{{- end }}

{{- if .Values.serviceMonitor.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
{{ include "sott.metadata" (dict "root" . "labels" .Values.serviceMonitor.labels) }}
spec:
  selector:
    matchLabels:
      {{- toYaml $scraped | nindent 6 }}
  endpoints:
  - port: metrics
    interval: {{ .Values.serviceMonitor.interval }}
    honorLabels: true
    {{- if .Values.metrics.secure }}
    scheme: https
    authorization:
      credentials: {name: {{ quote $scraper }}, key: token}
    tlsConfig:
      {{- .Values.serviceMonitor.tlsConfig | default (dict "insecureSkipVerify" true) | toYaml | nindent 6 }}
---
apiVersion: v1
kind: ServiceAccount
{{ include "sott.metadata" (dict "root" . "suffix" "-scraper") }}
---
apiVersion: v1
kind: Secret
type: kubernetes.io/service-account-token
{{ include "sott.metadata" (dict "root" . "suffix" "-scraper" "annotations" (dict "kubernetes.io/service-account.name" $scraper)) }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
{{ include "sott.metadata" (dict "root" . "suffix" "-scraper" "namespace" false) }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ printf "%s-metrics-reader" (include "sott.name" .) | quote }}}
subjects:
- {kind: ServiceAccount, name: {{ quote $scraper }}, namespace: {{ quote .Release.Namespace }}}
    {{- end }}
{{- end }}

{{- if .Values.prometheusRule.enabled }}
{{- $job := printf "%s-metrics" (include "sott.name" .) }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
{{ include "sott.metadata" (dict "root" . "labels" .Values.prometheusRule.labels) }}
spec:
  {{- (.Files.Get "generated/rules.yaml" | replace "sott-operator-metrics" $job | replace "namespace: sott-system" (printf "namespace: %q" .Release.Namespace) | fromYaml).spec | toYaml | nindent 2 }}
{{- end }}

{{- if .Values.grafanaDashboard.enabled }}
---
apiVersion: v1
kind: ConfigMap
{{ include "sott.metadata" (dict "root" . "suffix" "-dashboard" "labels" .Values.grafanaDashboard.labels) }}
data:
  sott-operator.json: {{ .Files.Get "generated/dashboard.json" | quote }}
{{- end }}
