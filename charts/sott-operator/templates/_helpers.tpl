{{- define "sott.name" -}}
{{- ternary .Release.Name (printf "%s-sott-operator" .Release.Name) (contains "sott-operator" .Release.Name) | trunc 55 | trimSuffix "-" -}}
{{- end -}}

{{- define "sott.selector" -}}
app.kubernetes.io/name: sott-operator
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "sott.labels" -}}
{{ include "sott.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end -}}

{{/* The name, namespace and labels of an object. Takes root, and optionally suffix, labels, annotations, and namespace (false for none). */}}
{{- define "sott.metadata" -}}
metadata:
  name: {{ printf "%s%s" (include "sott.name" .root) (.suffix | default "") | quote }}
  {{- with ternary .namespace .root.Release.Namespace (hasKey . "namespace") }}
  namespace: {{ . | quote }}
  {{- end }}
  labels:
    {{- merge (include "sott.labels" .root | fromYaml) (.labels | default dict) (.root.Values.commonLabels | default dict) | toYaml | nindent 4 }}
  {{- with .annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end -}}

{{/* A role and its binding to the operator. Takes root, suffix, rules, and namespace (false for the whole cluster). */}}
{{- define "sott.grant" -}}
{{- $kind := ternary "ClusterRole" "Role" (not .namespace) }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
{{ include "sott.metadata" . }}
rules:
{{ toYaml .rules }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
{{ include "sott.metadata" . }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: {{ $kind }}
  name: {{ printf "%s%s" (include "sott.name" .root) .suffix | quote }}
subjects:
- kind: ServiceAccount
  name: {{ include "sott.name" .root | quote }}
  namespace: {{ .root.Release.Namespace | quote }}
{{- end -}}

{{/* Not empty if metrics are served. Authenticating scrapes takes a ClusterRole, which a namespaced release does not have. */}}
{{- define "sott.metrics" -}}
{{- if and .Values.metrics.enabled (not (and .Values.watchNamespaces .Values.metrics.secure)) }}true{{ end -}}
{{- end -}}

{{/* The image of the operator and of the agent. */}}
{{- define "sott.image" -}}
{{- $tag := .Values.image.tag | default .Chart.AppVersion -}}
{{- printf "%s:%s@%s" .Values.image.repository $tag (.Values.image.digest | default "") | trimSuffix "@" -}}
{{- end -}}

{{/*
The apiVersion under which the cluster serves MutatingAdmissionPolicy. It fails if there is none.
`helm template` knows no cluster's kinds, not even Pod, and so goes by the version of Kubernetes.
*/}}
{{- define "sott.mutatingPolicyVersion" -}}
{{- $group := "admissionregistration.k8s.io" -}}
{{- $served := .Capabilities.APIVersions -}}
{{- $version := .Capabilities.KubeVersion.Version -}}
{{- $offline := not ($served.Has "v1/Pod") -}}
{{- if $served.Has (print $group "/v1/MutatingAdmissionPolicy") -}}
  {{ $group }}/v1
{{- else if $served.Has (print $group "/v1beta1/MutatingAdmissionPolicy") -}}
  {{ $group }}/v1beta1
{{- else if and $offline (semverCompare ">=1.36.0-0" $version) -}}
  {{ $group }}/v1
{{- else if and $offline (semverCompare ">=1.34.0-0" $version) -}}
  {{ $group }}/v1beta1
{{- else -}}
  {{- fail (print
    "injectAgent needs MutatingAdmissionPolicy, which this cluster (" $version ") does not serve. "
    "Kubernetes 1.36 and later have it. On 1.34 and 1.35, start kube-apiserver with "
    "--feature-gates=MutatingAdmissionPolicy=true and --runtime-config=" $group "/v1beta1=true. "
    "Otherwise set injectAgent=false, and write the sidecar out as docs/reserve.md shows."
    (ternary " With helm template, give your cluster's version in --kube-version." "" $offline)
  ) -}}
{{- end -}}
{{- end -}}
