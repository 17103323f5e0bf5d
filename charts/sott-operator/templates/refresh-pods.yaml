{{- include "sott.completeValues" . -}}
{{- if .Values.refreshPods }}
{{- /*
Only the role's first rule is used. The second exists so that the policy can recognize the operator's ServiceAccount,
and the chart instead writes that account's name into the policy.
*/}}
{{- $rules := (.Files.Get "generated/pod_role.yaml" | fromYaml).rules | first | list }}
{{- if .Values.rbac.create }}
{{- range .Values.watchNamespaces | default (list false) }}
{{ include "sott.grant" (dict "root" $ "suffix" "-refresh-pods" "namespace" . "rules" $rules) }}
{{- end }}
{{- end }}

{{- /* The policy is cluster-scoped. Its name includes the namespace, since two releases may share a name. */}}
{{- $namespace := include "sott.namespace" . }}
{{- $suffix := printf "-refresh-pods.%s" $namespace }}
{{- $policy := (.Files.Get "generated/pod_policy.yaml" | fromYaml).spec }}
{{- $user := printf "system:serviceaccount:%s:%s" $namespace (include "sott.serviceAccountName" .) }}
{{- $account := printf "request.userInfo.username == '%s'" $user }}
{{- $_ := set (first $policy.matchConditions) "expression" $account }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
{{ include "sott.metadata" (dict "root" . "suffix" $suffix "namespace" false) }}
spec:
  {{- toYaml $policy | nindent 2 }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
{{ include "sott.metadata" (dict "root" . "suffix" $suffix "namespace" false) }}
spec:
  policyName: {{ printf "%s%s" (include "sott.name" .) $suffix | quote }}
  validationActions: [Deny]
{{- end }}
