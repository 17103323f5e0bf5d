{{/* The image of the operator and of the agent. */}}
{{- define "sott.image" -}}
{{- include "sott.imageRepository" . }}:{{ include "sott.imageTag" . }}
{{- with .Values.image.digest }}@{{ . }}{{ end -}}
{{- end -}}

{{/* The image's repository. If image.registry is set, it replaces the repository's host. */}}
{{- define "sott.imageRepository" -}}
{{- $repository := .Values.image.repository -}}
{{- if contains ":" (base $repository) -}}
  {{- fail (print
    "image.repository is " (quote $repository) ", which has a tag or a digest. "
    "Give only the name there, and the rest in image.tag or image.digest."
  ) -}}
{{- end -}}
{{- with .Values.image.registry -}}
  {{- /* The first part of a name is a host if it has a dot or a port, or is localhost. */ -}}
  {{- $path := regexReplaceAll "^([^/]*[.:][^/]*|localhost)/" $repository "" -}}
  {{- $mirror := printf "%s/" (trimSuffix "/" .) -}}
  {{- /* A repository that is already in the mirror stays as it is. */ -}}
  {{- if not (hasPrefix $mirror $repository) -}}
    {{- $repository = print $mirror $path -}}
  {{- end -}}
{{- end -}}
{{- $repository -}}
{{- end -}}

{{/* The image's tag. An unquoted tag is read as a floating-point number, which toJson prints without an exponent. */}}
{{- define "sott.imageTag" -}}
{{- $tag := .Values.image.tag -}}
{{- if typeIs "string" $tag -}}
  {{- $tag | default .Chart.AppVersion -}}
{{- else if regexMatch "^[0-9]{1,15}$" (toJson $tag) -}}
  {{- toJson $tag -}}
{{- else -}}
  {{- fail (print
    "image.tag was read as the number " (toJson $tag) ", which may have lost digits. "
    "Put the tag in quotes, or use --set-string."
  ) -}}
{{- end -}}
{{- end -}}
