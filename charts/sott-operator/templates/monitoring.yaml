{{- include "sott.completeValues" . -}}
{{- /* Argo CD may overwrite app.kubernetes.io/instance, so the Service is selected by a label of its own. */}}
{{- $scraped := dict "tokens.sott.dev/metrics" (include "sott.name" .) }}
{{- $scraper := printf "%s-scraper" (include "sott.name" .) }}
{{- $namespace := include "sott.namespace" . }}
{{- $monitor := .Values.serviceMonitor }}
{{- if include "sott.metrics" . }}
{{- $labels := merge (dict) $scraped .Values.serviceLabels }}
{{- $annotations := .Values.serviceAnnotations }}
{{- $families := dict "ipFamilyPolicy" .Values.serviceIPFamilyPolicy "ipFamilies" .Values.serviceIPFamilies }}
apiVersion: v1
kind: Service
{{ include "sott.metadata" (dict "root" . "suffix" "-metrics" "labels" $labels "annotations" $annotations) }}
spec:
  {{- with include "sott.setFields" $families }}
    {{- nindent 2 . }}
  {{- end }}
  selector:
    {{- include "sott.selector" . | nindent 4 }}
  ports:
  - {name: metrics, port: 8443, targetPort: metrics}
{{- else if or .Values.serviceMonitor.enabled .Values.prometheusRule.enabled }}
{{- fail (print
  "serviceMonitor and prometheusRule need metrics: "
  "set metrics.enabled=true, and with watchNamespaces also metrics.secure=false"
) }}
{{- end }}

{{- if .Values.serviceMonitor.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
{{ include "sott.metadata" (dict "root" . "labels" $monitor.labels "annotations" $monitor.annotations) }}
spec:
  selector:
    matchLabels:
      {{- toYaml $scraped | nindent 6 }}
  endpoints:
  - port: metrics
    {{- $scrape := pick $monitor "interval" "scrapeTimeout" "relabelings" "metricRelabelings" }}
    {{- include "sott.setFields" $scrape | nindent 4 }}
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
{{- $owner := dict "kubernetes.io/service-account.name" $scraper }}
{{ include "sott.metadata" (dict "root" . "suffix" "-scraper" "annotations" $owner) }}
      {{- if .Values.rbac.create }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
{{ include "sott.metadata" (dict "root" . "suffix" "-scraper" "namespace" false) }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: {{ printf "%s-metrics-reader" (include "sott.name" .) | quote }}
subjects:
- {kind: ServiceAccount, name: {{ quote $scraper }}, namespace: {{ quote $namespace }}}
      {{- end }}
    {{- end }}
{{- end }}

{{- if .Values.prometheusRule.enabled }}
{{- $job := printf "%s-metrics" (include "sott.name" .) }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
{{ include "sott.metadata" (dict "root" . "labels" .Values.prometheusRule.labels) }}
spec:
  {{- $rules := .Files.Get "generated/rules.yaml" | replace "sott-operator-metrics" $job }}
  {{- $rules = replace "namespace: sott-system" (printf "namespace: %q" $namespace) $rules }}
  {{- (fromYaml $rules).spec | toYaml | nindent 2 }}
{{- end }}

{{- if .Values.grafanaDashboard.enabled }}
{{- $labels := .Values.grafanaDashboard.labels }}
{{- $annotations := .Values.grafanaDashboard.annotations }}
---
apiVersion: v1
kind: ConfigMap
{{ include "sott.metadata" (dict "root" . "suffix" "-dashboard" "labels" $labels "annotations" $annotations) }}
data:
  sott-operator.json: {{ .Files.Get "generated/dashboard.json" | quote }}
{{- end }}
