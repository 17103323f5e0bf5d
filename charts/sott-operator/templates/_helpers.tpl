{{/* The value of the label app.kubernetes.io/name. */}}
{{- define "sott.appName" -}}
{{- .Values.nameOverride | default "sott-operator" | trunc 63 | trimSuffix "-" -}}
{{- end -}}

{{/* The name with which each object's begins. It is cut so that the Service's, with "-metrics", fits in 63. */}}
{{- define "sott.name" -}}
{{- $app := include "sott.appName" . -}}
{{- $name := ternary .Release.Name (printf "%s-%s" .Release.Name $app) (contains $app .Release.Name) -}}
{{- .Values.fullnameOverride | default $name | trunc 55 | trimSuffix "-" -}}
{{- end -}}

{{- define "sott.namespace" -}}
{{- .Values.namespaceOverride | default .Release.Namespace -}}
{{- end -}}

{{/* The operator's account. It is never "default" unless named, since other pods would then have its rights. */}}
{{- define "sott.serviceAccountName" -}}
{{- if not (or .Values.serviceAccount.create .Values.serviceAccount.name) -}}
  {{- fail "serviceAccount.create is false, and no account is named. Set serviceAccount.name to one that exists." -}}
{{- end -}}
{{- .Values.serviceAccount.name | default (include "sott.name" .) -}}
{{- end -}}

{{- define "sott.selector" -}}
app.kubernetes.io/name: {{ include "sott.appName" . | quote }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "sott.labels" -}}
{{ include "sott.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end -}}

{{/*
An object's metadata. Takes root, and optionally name or suffix, labels, annotations, and namespace (false for none).
*/}}
{{- define "sott.metadata" -}}
{{- $own := include "sott.labels" .root | fromYaml -}}
metadata:
  name: {{ .name | default (printf "%s%s" (include "sott.name" .root) (.suffix | default "")) | quote }}
  {{- with ternary .namespace (include "sott.namespace" .root) (hasKey . "namespace") }}
  namespace: {{ . | quote }}
  {{- end }}
  labels:
    {{- merge $own (.labels | default dict) .root.Values.commonLabels | toYaml | nindent 4 }}
  {{- with merge (dict) (.annotations | default dict) .root.Values.commonAnnotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end -}}

{{/* A role and its binding to the operator. Takes root, suffix, rules, and namespace (false for a ClusterRole). */}}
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
  name: {{ include "sott.serviceAccountName" .root | quote }}
  namespace: {{ include "sott.namespace" .root | quote }}
{{- end -}}

{{/* Not empty if metrics are served. Authenticating scrapes takes a ClusterRole, which a namespaced release lacks. */}}
{{- define "sott.metrics" -}}
{{- if and .Values.metrics.enabled (not (and .Values.watchNamespaces .Values.metrics.secure)) }}true{{ end -}}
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
