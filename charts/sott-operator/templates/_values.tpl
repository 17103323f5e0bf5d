{{/*
Completes .Values in place, so that a template can read any value under the name that values.yaml gives it.
Every template includes this first. It prints nothing, and running it again changes nothing.
*/}}
{{- define "sott.completeValues" -}}
{{- include "sott.fillDefaults" . -}}
{{- include "sott.takeOtherNames" . -}}
{{- include "sott.takeGlobals" . -}}
{{- end -}}

{{/*
Gives each missing value its default. Helm removes a key that the user left empty, and `helm upgrade --reuse-values`
brings none of the keys that the older chart lacked. A template cannot read values.yaml, so this reads a copy.
*/}}
{{- define "sott.fillDefaults" -}}
{{- $defaults := .Files.Get "generated/defaults.yaml" | fromYaml -}}
{{- /* Leaving one of these two empty is the way to ask for none. */ -}}
{{- $_ := unset $defaults "resources" -}}
{{- if .Values.networkPolicy -}}
  {{- $_ := unset $defaults.networkPolicy "metricsFrom" -}}
{{- end -}}
{{- range $key, $default := omit $defaults "global" -}}
  {{- $given := index $.Values $key -}}
  {{- if kindIs "invalid" $given -}}
    {{- $_ := set $.Values $key $default -}}
  {{- /* A field of podSecurityContext that was left empty stays out, so that one can be removed. */ -}}
  {{- else if and (kindIs "map" $default) (ne $key "podSecurityContext") -}}
    {{- range $field, $fieldDefault := $default -}}
      {{- if kindIs "invalid" (index $given $field) -}}
        {{- $_ := set $given $field $fieldDefault -}}
      {{- end -}}
    {{- end -}}
  {{- end -}}
{{- end -}}
{{- end -}}

{{/* Copies each value that was given under another chart's name for it. README.md lists these names. */}}
{{- define "sott.takeOtherNames" -}}
{{- $v := .Values -}}
{{- /* Each row is the map and the key of the other name, and then those of this chart's. */ -}}
{{- range list
  (list $v "replicaCount" $v "replicas")
  (list $v "namespace" $v "namespaceOverride")
  (list $v "podDnsPolicy" $v "dnsPolicy")
  (list $v "podDnsConfig" $v "dnsConfig")
  (list $v "volumes" $v "extraVolumes")
  (list $v "volumeMounts" $v "extraVolumeMounts")
  (list $v "installCRDs" $v.crds "install")
  (list $v.crds "enabled" $v.crds "install")
  (list $v.serviceAccount "extraLabels" $v.serviceAccount "labels")
  (list $v.serviceAccount "automount" $v.serviceAccount "automountServiceAccountToken")
  (list $v.serviceMonitor "additionalLabels" $v.serviceMonitor "labels")
-}}
  {{- $given := index (index . 0) (index . 1) -}}
  {{- if include "sott.isSet" (list $given) -}}
    {{- $_ := set (index . 2) (index . 3) $given -}}
  {{- end -}}
{{- end -}}
{{- end -}}

{{/* Applies the values under `global`, which a parent chart gives to all of its dependencies. */}}
{{- define "sott.takeGlobals" -}}
{{- $v := .Values -}}
{{- $global := $v.global | default dict -}}
{{- $_ := set $v.image "registry" ($global.imageRegistry | default $v.image.registry) -}}

{{- $pullSecrets := list -}}
{{- range concat $v.imagePullSecrets ($global.imagePullSecrets | default list) -}}
  {{- $pullSecrets = append $pullSecrets (ternary (dict "name" .) . (kindIs "string" .)) -}}
{{- end -}}
{{- $_ := set $v "imagePullSecrets" (uniq $pullSecrets) -}}

{{- range $key := list "commonLabels" "podLabels" "podAnnotations" -}}
  {{- $_ := set $v $key (merge (dict) (index $v $key) (index $global $key | default dict)) -}}
{{- end -}}

{{- range $key := list
  "nodeSelector" "tolerations" "affinity" "topologySpreadConstraints" "priorityClassName" "revisionHistoryLimit"
-}}
  {{- if not (include "sott.isSet" (list (index $v $key))) -}}
    {{- $_ := set $v $key (index $global $key) -}}
  {{- end -}}
{{- end -}}

{{- range $key := list "create" "aggregateClusterRoles" -}}
  {{- if eq (index ($global.rbac | default dict) $key | toJson) "false" -}}
    {{- $_ := set $v.rbac $key false -}}
  {{- end -}}
{{- end -}}
{{- end -}}

{{/* Not empty if the one value in a list is set. Unlike in an `if`, false and 0 count as set. */}}
{{- define "sott.isSet" -}}
{{- if not (has (first . | toJson) (list "null" `""` "[]" "{}")) }}true{{ end -}}
{{- end -}}

{{/* Prints the entries of a map that are set, as YAML. It prints nothing if none is. */}}
{{- define "sott.setFields" -}}
{{- $fields := dict -}}
{{- range $key, $value := . -}}
  {{- if include "sott.isSet" (list $value) -}}
    {{- $_ := set $fields $key $value -}}
  {{- end -}}
{{- end -}}
{{- with $fields }}{{ toYaml . }}{{ end -}}
{{- end -}}
