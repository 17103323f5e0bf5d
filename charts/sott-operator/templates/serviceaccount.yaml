{{- include "sott.completeValues" . -}}
{{- $account := .Values.serviceAccount }}
{{- if $account.create }}
{{- $name := include "sott.serviceAccountName" . }}
apiVersion: v1
kind: ServiceAccount
{{ include "sott.metadata" (dict "root" . "name" $name "labels" $account.labels "annotations" $account.annotations) }}
{{ include "sott.setFields" (pick $account "automountServiceAccountToken") }}
{{- end }}
