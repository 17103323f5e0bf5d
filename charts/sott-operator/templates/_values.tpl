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
Gives each missing value its default. A value can be missing for two reasons: Helm removes a key that the user left
empty, and `helm upgrade --reuse-values` does not add the keys that are new in this version of the chart.
A template cannot read values.yaml, so the defaults come from its copy, generated/defaults.yaml.
*/}}
{{- define "sott.fillDefaults" -}}
{{- $defaults := .Files.Get "generated/defaults.yaml" | fromYaml -}}
{{- /* resources and networkPolicy.metricsFrom get no default here, because leaving them empty means "none". */ -}}
{{- $_ := unset $defaults "resources" -}}
{{- if .Values.networkPolicy -}}
  {{- $_ := unset $defaults.networkPolicy "metricsFrom" -}}
{{- end -}}
{{- range $key, $default := omit $defaults "global" -}}
  {{- $given := index $.Values $key -}}
  {{- if kindIs "invalid" $given -}}
    {{- $_ := set $.Values $key $default -}}
  {{- /* The fields of podSecurityContext get no default here, so that a user can remove one by leaving it empty. */ -}}
  {{- else if and (kindIs "map" $default) (ne $key "podSecurityContext") -}}
    {{- range $field, $fieldDefault := $default -}}
      {{- if kindIs "invalid" (index $given $field) -}}
        {{- $_ := set $given $field $fieldDefault -}}
      {{- end -}}
    {{- end -}}
  {{- end -}}
{{- end -}}
{{- end -}}

{{/* Copies each value that was set under its second name to its name in values.yaml. README.md lists the names. */}}
{{- define "sott.takeOtherNames" -}}
{{- $v := .Values -}}
{{- /* Each row has four items: the map and the key to copy from, and the map and the key to copy to. */ -}}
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

{{/*
Takes a list of one value, and prints "true" if that value is set, and otherwise nothing. Unlike in an `if`, false and
0 count as set.
*/}}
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
