{{- include "sott.completeValues" . -}}
{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
{{ include "sott.metadata" (dict "root" .) }}
spec:
  podSelector:
    matchLabels:
      {{- include "sott.selector" . | nindent 6 }}
  policyTypes: [Ingress]
  {{- if and (include "sott.metrics" .) .Values.networkPolicy.metricsFrom }}
  ingress:
  - ports:
    - {port: metrics, protocol: TCP}
    from:
      {{- toYaml .Values.networkPolicy.metricsFrom | nindent 6 }}
  {{- end }}
{{- end }}
