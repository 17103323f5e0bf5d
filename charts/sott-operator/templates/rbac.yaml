{{- include "sott.completeValues" . -}}
{{- if .Values.rbac.create }}
{{- $namespace := include "sott.namespace" . }}
{{- $lease := (.Files.Get "generated/leader_election_role.yaml" | fromYaml).rules }}
{{ include "sott.grant" (dict "root" . "suffix" "-leader-election" "namespace" $namespace "rules" $lease) }}

{{- $rules := (.Files.Get "generated/role.yaml" | fromYaml).rules }}
{{- if .Values.watchNamespaces }}
  {{- $namespaced := list }}
  {{- $clusterWide := list }}
  {{- range $rules }}
    {{- if has "namespaces" .resources }}
      {{- $clusterWide = append $clusterWide . }}
    {{- else }}
      {{- $namespaced = append $namespaced . }}
    {{- end }}
  {{- end }}
  {{- range .Values.watchNamespaces }}
{{ include "sott.grant" (dict "root" $ "suffix" "" "namespace" . "rules" $namespaced) }}
  {{- end }}
  {{- if .Values.rbac.readNamespaces }}
{{ include "sott.grant" (dict "root" . "suffix" "-namespaces" "namespace" false "rules" $clusterWide) }}
  {{- end }}
{{- else }}
{{ include "sott.grant" (dict "root" . "suffix" "" "namespace" false "rules" $rules) }}
  {{- if and .Values.metrics.enabled .Values.metrics.secure }}
  {{- $auth := (.Files.Get "generated/metrics_auth_role.yaml" | fromYaml).rules }}
{{ include "sott.grant" (dict "root" . "suffix" "-metrics-auth" "namespace" false "rules" $auth) }}
  {{- end }}
{{- end }}

{{- if or .Values.rbac.userRoles (not .Values.watchNamespaces) }}
  {{- range .Files.Get "generated/user_roles.yaml" | splitList "\n---\n" }}
  {{- $role := fromYaml . }}
  {{- $suffix := trimPrefix "sott-operator" $role.metadata.name }}
  {{- /* The labels of these roles are what aggregates them into admin, edit and view. */}}
  {{- $labels := ternary $role.metadata.labels (dict) $.Values.rbac.aggregateClusterRoles }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
{{ include "sott.metadata" (dict "root" $ "suffix" $suffix "namespace" false "labels" $labels) }}
rules:
{{ toYaml $role.rules }}
  {{- end }}
{{- end }}
{{- end }}
