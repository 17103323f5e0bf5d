{{/* The fields that a container's security context has and a pod's lacks, separated by spaces. */}}
{{- define "sott.containerOnlyFields" -}}
allowPrivilegeEscalation capabilities privileged procMount readOnlyRootFilesystem
{{- end -}}

{{/* podSecurityContext, with the fields of securityContext that a pod can have. */}}
{{- define "sott.podSecurityContext" -}}
{{- $defaults := .Files.Get "generated/defaults.yaml" | fromYaml -}}
{{- $context := .Values.podSecurityContext | default $defaults.podSecurityContext | deepCopy -}}
{{- $containerOnly := include "sott.containerOnlyFields" . | splitList " " -}}
{{- range $field, $value := include "sott.setFields" .Values.securityContext | fromYaml -}}
  {{- if not (has $field $containerOnly) -}}
    {{- $_ := set $context $field $value -}}
  {{- end -}}
{{- end -}}
{{- include "sott.setFields" $context -}}
{{- end -}}

{{/* containerSecurityContext, with the fields of securityContext that only a container can have. */}}
{{- define "sott.containerSecurityContext" -}}
{{- $context := deepCopy .Values.containerSecurityContext -}}
{{- $containerOnly := include "sott.containerOnlyFields" . | splitList " " -}}
{{- range $field, $value := include "sott.setFields" .Values.securityContext | fromYaml -}}
  {{- if has $field $containerOnly -}}
    {{- $_ := set $context $field $value -}}
  {{- end -}}
{{- end -}}
{{- include "sott.setFields" $context -}}
{{- end -}}

{{/*
The requests and limits of the operator's container, without those that the user left empty. Helm does not always
remove an empty key, for example with --reuse-values, and Kubernetes would read it as 0.
*/}}
{{- define "sott.resources" -}}
{{- $resources := .Values.resources | default dict | deepCopy -}}
{{- range $kind := list "requests" "limits" -}}
  {{- $_ := set $resources $kind (include "sott.setFields" (index $resources $kind | default dict) | fromYaml) -}}
{{- end -}}
{{- include "sott.setFields" $resources -}}
{{- end -}}

{{/* The operator's environment: GOMEMLIMIT at the memory limit, unless extraEnv sets it, and then extraEnv. */}}
{{- define "sott.env" -}}
{{- $limit := dict "resourceFieldRef" (dict "resource" "limits.memory" "divisor" "1") -}}
{{- $env := list (dict "name" "GOMEMLIMIT" "valueFrom" $limit) -}}
{{- range .Values.extraEnv -}}
  {{- if eq (toString .name) "GOMEMLIMIT" -}}
    {{- $env = list -}}
  {{- end -}}
{{- end -}}
{{- concat $env .Values.extraEnv | toYaml -}}
{{- end -}}

{{/*
The user's topology spread constraints, or else one that prefers different nodes. A constraint without a labelSelector
is given one that selects the operator's pods.
*/}}
{{- define "sott.topologySpreadConstraints" -}}
{{- $overNodes := dict
  "topologyKey" "kubernetes.io/hostname"
  "maxSkew" 1
  "whenUnsatisfiable" "ScheduleAnyway"
  "matchLabelKeys" (list "pod-template-hash")
-}}
{{- $constraints := .Values.topologySpreadConstraints | default (list $overNodes) | deepCopy -}}
{{- range $constraints -}}
  {{- if kindIs "invalid" .labelSelector -}}
    {{- $_ := set . "labelSelector" (dict "matchLabels" (include "sott.selector" $ | fromYaml)) -}}
  {{- end -}}
{{- end -}}
{{- toYaml $constraints -}}
{{- end -}}

{{/*
The labels of the operator's pods. `sott doctor` finds the pods by the label app.kubernetes.io/name. nameOverride
changes that label, so the pods then get the label tokens.sott.dev/operator as well.
*/}}
{{- define "sott.podLabels" -}}
{{- $labels := merge (include "sott.selector" . | fromYaml) .Values.podLabels .Values.commonLabels -}}
{{- if .Values.nameOverride -}}
  {{- $_ := set $labels "tokens.sott.dev/operator" "true" -}}
{{- end -}}
{{- toYaml $labels -}}
{{- end -}}
