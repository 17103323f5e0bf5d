{{- include "sott.completeValues" . -}}
{{- $metrics := include "sott.metrics" . -}}
{{- $certificate := and $metrics .Values.metrics.secure .Values.metrics.certificateSecret -}}
{{- $volumes := .Values.extraVolumes -}}
{{- $mounts := .Values.extraVolumeMounts -}}
{{- if $certificate -}}
{{- $volumes = append $volumes (dict "name" "metrics-certificate" "secret" (dict "secretName" $certificate)) -}}
{{- $mounts = append $mounts (dict "name" "metrics-certificate" "mountPath" "/metrics-certificate" "readOnly" true) -}}
{{- end -}}
apiVersion: apps/v1
kind: Deployment
{{ include "sott.metadata" (dict "root" . "annotations" .Values.deploymentAnnotations) }}
spec:
  {{- include "sott.setFields" (pick .Values "replicas" "strategy" "revisionHistoryLimit") | nindent 2 }}
  selector:
    matchLabels:
      {{- include "sott.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "sott.podLabels" . | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: {{ include "sott.serviceAccountName" . | quote }}
      securityContext:
        {{- include "sott.podSecurityContext" . | nindent 8 }}
      {{- with .Values.extraInitContainers }}
      initContainers:
        {{- toYaml . | nindent 6 }}
      {{- end }}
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
        - --concurrency={{ int .Values.concurrency }}
        - --zap-log-level={{ .Values.logLevel }}
        {{- range .Values.extraArgs }}
        - {{ quote . }}
        {{- end }}
        env:
          {{- include "sott.env" . | nindent 8 }}
        ports:
        {{- if $metrics }}
        - {name: metrics, containerPort: 8443}
        {{- end }}
        - {name: probes, containerPort: 8081}
        {{- if .Values.livenessProbe.enabled }}
        livenessProbe:
          httpGet: {path: /healthz, port: probes}
          {{- include "sott.setFields" (omit .Values.livenessProbe "enabled") | nindent 10 }}
        {{- end }}
        {{- if .Values.readinessProbe.enabled }}
        readinessProbe:
          httpGet: {path: /readyz, port: probes}
          {{- include "sott.setFields" (omit .Values.readinessProbe "enabled") | nindent 10 }}
        {{- end }}
        {{- with include "sott.resources" . }}
        resources:
          {{- nindent 10 . }}
        {{- end }}
        securityContext:
          {{- include "sott.containerSecurityContext" . | nindent 10 }}
        {{- with $mounts }}
        volumeMounts:
          {{- toYaml . | nindent 8 }}
        {{- end }}
      {{- with .Values.extraContainers }}
        {{- toYaml . | nindent 6 }}
      {{- end }}
      {{- with $volumes }}
      volumes:
        {{- toYaml . | nindent 6 }}
      {{- end }}
      topologySpreadConstraints:
        {{- include "sott.topologySpreadConstraints" . | nindent 6 }}
      {{- /* These values are copied into the pod's spec under the same names. */}}
      {{- $fields := pick .Values
        "imagePullSecrets" "automountServiceAccountToken" "terminationGracePeriodSeconds"
        "nodeSelector" "tolerations" "affinity" "priorityClassName" "runtimeClassName" "schedulerName"
        "dnsPolicy" "dnsConfig" "hostAliases" "hostNetwork" "hostUsers" "enableServiceLinks"
      }}
      {{- with include "sott.setFields" $fields }}
        {{- nindent 6 . }}
      {{- end }}
