{{/* The value of the label app.kubernetes.io/name. */}}
{{- define "sott.appName" -}}
{{- .Values.nameOverride | default "sott-operator" | trunc 63 | trimSuffix "-" -}}
{{- end -}}

{{/*
The prefix of every object's name. It is cut to 55 characters, so that the Service's name, which adds "-metrics", fits
in 63.
*/}}
{{- define "sott.name" -}}
{{- $app := include "sott.appName" . -}}
{{- $name := ternary .Release.Name (printf "%s-%s" .Release.Name $app) (contains $app .Release.Name) -}}
{{- .Values.fullnameOverride | default $name | trunc 55 | trimSuffix "-" -}}
{{- end -}}

{{- define "sott.namespace" -}}
{{- .Values.namespaceOverride | default .Release.Namespace -}}
{{- end -}}

{{/*
The name of the operator's ServiceAccount. It never falls back to "default", because every other pod that uses that
account would get the operator's permissions.
*/}}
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
Prints an object's metadata. The argument is a dict with these keys, of which only root is required:
  root         the chart's top-level context
  name         the object's whole name
  suffix       what is appended to "sott.name", if name is not given
  labels       extra labels
  annotations  extra annotations
  namespace    the object's namespace, or false for a cluster-scoped object; the default is the operator's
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

{{/*
Prints a role, and its binding to the operator's ServiceAccount. The argument is a dict with root and suffix, as for
"sott.metadata", the role's rules, and namespace. If namespace is false, the role is a ClusterRole.
*/}}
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

{{/*
Prints "true" if the operator serves metrics, and otherwise nothing. Secure metrics are off with watchNamespaces,
because authenticating a scrape needs a ClusterRole, which such a release does not create.
*/}}
{{- define "sott.metrics" -}}
{{- if and .Values.metrics.enabled (not (and .Values.watchNamespaces .Values.metrics.secure)) }}true{{ end -}}
{{- end -}}

{{/*
The apiVersion under which the cluster serves MutatingAdmissionPolicy. It fails if there is none.
`helm template` does not ask a cluster which kinds it serves. That case is recognized by Pod missing from the list, and
the Kubernetes version then decides.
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
