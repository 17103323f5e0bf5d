{{- include "sott.completeValues" . -}}
{{- if .Values.podDisruptionBudget.enabled }}
{{- $bound := include "sott.setFields" (pick .Values.podDisruptionBudget "minAvailable" "maxUnavailable") | fromYaml }}
{{- if gt (len $bound) 1 }}
  {{- fail "podDisruptionBudget has both minAvailable and maxUnavailable, and Kubernetes takes only one. Remove one." }}
{{- end }}
apiVersion: policy/v1
kind: PodDisruptionBudget
{{ include "sott.metadata" (dict "root" .) }}
spec:
  {{- $bound | default (dict "maxUnavailable" 1) | toYaml | nindent 2 }}
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "sott.selector" . | nindent 6 }}
{{- end }}
