{{- define "gvList" -}}
{{- $api := first . -}}
<!-- Generated from api/ by `make generate`. Do not edit. -->

# API reference

`{{ $api.GroupVersionString }}` has the kinds {{ range $i, $kind := $api.SortedKinds }}{{ if eq (add1 $i) (len $api.SortedKinds) }} and {{ else if $i }}, {{ end }}{{ markdownRenderTypeLink ($api.TypeForKind $kind) }}{{ end }}.
[Tokens](tokens.md) and [Many teams](sharing.md) say how they behave.
{{- range $api.SortedTypes }}{{ if and .Members (ne .Name "CommonSpec") }}

## {{ .Name }}

{{ template "prose" .Doc }}

| Field | Type | Default | Meaning |
|---|---|---|---|
{{- range .Members }}{{ if ne .Name "metadata" }}
| `{{ .Name }}` | {{ template "kind" . }} | {{ template "default" . }} | {{ template "prose" .Doc }} |
{{- end }}{{ end }}
{{- end }}{{ end }}
{{ end -}}

{{- define "prose" }}{{ . | trim | replace "\n" " " }}{{ end -}}

{{- define "kind" -}}
{{- $choices := "" }}{{ range .Validation }}{{ if hasPrefix "Enum: " . }}{{ $choices = . | trimPrefix "Enum: [" | trimSuffix "]" }}{{ end }}{{ end -}}
{{- if $choices }}`{{ $choices | replace " " "`, `" }}`
{{- else if eq (markdownRenderType .Type) "[OpenTokSource](#opentoksource)" }}`{}`
{{- else }}{{ regexReplaceAll `\[(\w+)\]\(https:[^)]*\)` (markdownRenderType .Type) "$1" | replace "object (keys:string, values:string)" "map" }}{{ end -}}
{{- end -}}

{{- define "default" -}}
{{- if has "Required: {}" .Validation }}required{{ else if and .Default (not (hasPrefix "{" .Default)) }}`{{ .Default }}`{{ end -}}
{{- end -}}
