{{- include "sott.completeValues" . -}}
{{- if .Values.apiPriority.enabled }}
{{- /* These objects are cluster-scoped. Their names include the namespace, since two releases may share a name. */}}
{{- $namespace := include "sott.namespace" . }}
{{- $metadata := include "sott.metadata" (dict "root" . "suffix" (print "." $namespace) "namespace" false) }}
{{- $level := (.Files.Get "generated/priority_level.yaml" | fromYaml).spec }}
{{- $flows := (.Files.Get "generated/priority_flows.yaml" | fromYaml).spec }}
{{- $lease := (.Files.Get "generated/priority_lease.yaml" | fromYaml).spec }}
{{- $_ := set $level.limited "nominalConcurrencyShares" (int .Values.apiPriority.shares) }}
{{- $_ := set $flows.priorityLevelConfiguration "name" (fromYaml $metadata).metadata.name }}
{{- $account := dict "namespace" $namespace "name" (include "sott.serviceAccountName" .) }}
{{- range list $flows $lease }}
  {{- $_ := set (first (first .rules).subjects) "serviceAccount" $account }}
{{- end }}
---
apiVersion: flowcontrol.apiserver.k8s.io/v1
kind: PriorityLevelConfiguration
{{ $metadata }}
spec:
  {{- toYaml $level | nindent 2 }}
---
apiVersion: flowcontrol.apiserver.k8s.io/v1
kind: FlowSchema
{{ $metadata }}
spec:
  {{- toYaml $flows | nindent 2 }}
---
apiVersion: flowcontrol.apiserver.k8s.io/v1
kind: FlowSchema
{{ include "sott.metadata" (dict "root" . "suffix" (print "-lease." $namespace) "namespace" false) }}
spec:
  {{- toYaml $lease | nindent 2 }}
{{- end }}
