{{- include "sott.completeValues" . -}}
{{- if .Values.injectAgent }}
{{- $apiVersion := include "sott.mutatingPolicyVersion" . }}

{{- /* These settings replace variables of the policy. Each must be a CEL expression, and JSON is valid CEL. */}}
{{- $settings := dict "image" (include "sott.image" . | toJson) "imagePullPolicy" (toJson .Values.image.pullPolicy) }}
{{- with .Values.agent.resources }}
  {{- $resources := dict "requests" (dict) "limits" (dict) }}
  {{- range $kind, $amounts := . }}
    {{- range $name, $amount := $amounts }}
      {{- if not (kindIs "invalid" $amount) }}
        {{- $_ := set (get $resources $kind) $name (toJson $amount | trimAll `"`) }}
      {{- end }}
    {{- end }}
  {{- end }}
  {{- $_ := set $settings "resources" (toJson $resources) }}
{{- end }}

{{- /* The chart writes the image into the policy, so the policy needs no parameter object to read it from. */}}
{{- $policy := omit (.Files.Get "generated/agent_policy.yaml" | fromYaml).spec "paramKind" }}
{{- range $policy.variables }}
  {{- $_ := set . "expression" (get $settings .name | default .expression) }}
{{- end }}

{{- /* The policies are cluster-scoped. Their names include the namespace, since two releases may share a name. */}}
{{- $suffix := printf "-inject-agent.%s" (include "sott.namespace" .) }}
{{- $metadata := include "sott.metadata" (dict "root" . "suffix" $suffix "namespace" false) }}
{{- $binding := dict "policyName" (fromYaml $metadata).metadata.name }}
{{- with .Values.watchNamespaces }}
  {{- $watched := dict "key" "kubernetes.io/metadata.name" "operator" "In" "values" . }}
  {{- $_ := set $binding "matchResources" (dict "namespaceSelector" (dict "matchExpressions" (list $watched))) }}
{{- end }}
---
apiVersion: {{ $apiVersion }}
kind: MutatingAdmissionPolicy
{{ $metadata }}
spec:
  {{- toYaml $policy | nindent 2 }}
---
apiVersion: {{ $apiVersion }}
kind: MutatingAdmissionPolicyBinding
{{ $metadata }}
spec:
  {{- toYaml $binding | nindent 2 }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
{{ $metadata }}
spec:
  {{- (.Files.Get "generated/agent_check.yaml" | fromYaml).spec | toYaml | nindent 2 }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
{{ $metadata }}
spec:
  {{- toYaml $binding | nindent 2 }}
  validationActions: [Deny]
{{- end }}
