{{- include "sott.completeValues" . -}}
{{- /* The CRDs are templates rather than files in crds/, which Helm never upgrades. */ -}}
{{- if .Values.crds.install }}
{{- range $path, $_ := .Files.Glob "generated/crds/*.yaml" }}
{{- $crd := $.Files.Get $path | fromYaml }}
{{- $annotations := merge (dict) $.Values.crds.annotations $crd.metadata.annotations $.Values.commonAnnotations }}
{{- if $.Values.crds.keep }}
  {{- $_ := set $annotations "helm.sh/resource-policy" "keep" }}
{{- end }}
{{- $_ := set $crd.metadata "annotations" $annotations }}
{{- with $.Values.commonLabels }}
  {{- $_ := set $crd.metadata "labels" . }}
{{- end }}
{{- if and $crd.spec.names.categories (not $.Values.crds.tokensCategory) }}
  {{- $_ := set $crd.spec.names "categories" (without $crd.spec.names.categories "tokens") }}
{{- end }}
---
{{ toYaml $crd }}
{{- end }}
{{- end }}
