{{- $metrics := include "sott.metrics" . -}}
{{- $certificate := and $metrics .Values.metrics.secure .Values.metrics.certificateSecret -}}
{{- $volumes := .Values.extraVolumes | default list -}}
{{- $mounts := .Values.extraVolumeMounts | default list -}}
{{- if $certificate -}}
{{- $volumes = append $volumes (dict "name" "metrics-certificate" "secret" (dict "secretName" $certificate)) -}}
{{- $mounts = append $mounts (dict "name" "metrics-certificate" "mountPath" "/metrics-certificate" "readOnly" true) -}}
{{- end -}}
apiVersion: apps/v1
kind: Deployment
{{ include "sott.metadata" (dict "root" .) }}
spec:
  replicas: {{ .Values.replicas }}
  selector:
    matchLabels:
      {{- include "sott.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "sott.selector" . | fromYaml) .Values.podLabels (.Values.commonLabels | default dict) | toYaml | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: {{ include "sott.name" . | quote }}
      securityContext:
        {{- /* `helm upgrade --reuse-values` from an older release brings none of the newer defaults. */}}
        {{- .Values.podSecurityContext | default (dict "runAsNonRoot" true "seccompProfile" (dict "type" "RuntimeDefault")) | toYaml | nindent 8 }}
      containers:
      - name: operator
        image: {{ include "sott.image" . | quote }}
        imagePullPolicy: {{ .Values.image.pullPolicy }}
        args:
        - --leader-elect
        {{- if $metrics }}
        - --metrics-bind-address=:8443
        {{- end }}
        {{- if not .Values.metrics.secure }}
        - --metrics-secure=false
        {{- end }}
        {{- if $certificate }}
        - --metrics-cert-path=/metrics-certificate
        {{- end }}
        {{- with .Values.watchNamespaces }}
        - --watch-namespaces={{ join "," . }}
        {{- end }}
        {{- with .Values.watchLabelSelector }}
        - {{ print "--watch-label-selector=" . | quote }}
        {{- end }}
        {{- if .Values.refreshPods }}
        - --refresh-pods
        {{- end }}
        {{- with .Values.loginRadiusAPIURL }}
        - {{ print "--loginradius-api-url=" . | quote }}
        {{- end }}
        - --concurrency={{ .Values.concurrency }}
        - --zap-log-level={{ .Values.logLevel }}
        {{- range .Values.extraArgs }}
        - {{ quote . }}
        {{- end }}
        env:
        - name: GOMEMLIMIT
          valueFrom:
            resourceFieldRef: {resource: limits.memory, divisor: "1"}
        {{- with .Values.extraEnv }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
        ports:
        {{- if $metrics }}
        - {name: metrics, containerPort: 8443}
        {{- end }}
        - {name: probes, containerPort: 8081}
        livenessProbe:
          httpGet: {path: /healthz, port: probes}
          periodSeconds: 20
          timeoutSeconds: 5
        readinessProbe:
          httpGet: {path: /readyz, port: probes}
          periodSeconds: 5
          timeoutSeconds: 3
        resources:
          {{- toYaml .Values.resources | nindent 10 }}
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities: {drop: [ALL]}
        {{- with $mounts }}
        volumeMounts:
          {{- toYaml . | nindent 8 }}
        {{- end }}
      {{- with $volumes }}
      volumes:
        {{- toYaml . | nindent 6 }}
      {{- end }}
      topologySpreadConstraints:
      - topologyKey: kubernetes.io/hostname
        maxSkew: 1
        whenUnsatisfiable: ScheduleAnyway
        matchLabelKeys: [pod-template-hash]
        labelSelector:
          matchLabels:
            {{- include "sott.selector" . | nindent 12 }}
      {{- range $field := list "imagePullSecrets" "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
      {{- with get $.Values $field }}
      {{- dict $field . | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
{{- if .Values.podDisruptionBudget.enabled }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
{{ include "sott.metadata" (dict "root" .) }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "sott.selector" . | nindent 6 }}
{{- end }}
