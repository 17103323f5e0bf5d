apiVersion: apps/v1
kind: Deployment
metadata:
  name: sott-operator
spec:
  replicas: 2
  template:
    spec:
      serviceAccountName: sott-operator
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
      - name: operator
        image: sott-operator:v0.1.0
        args:
        - --leader-elect
        - --metrics-bind-address=:8443
        env:
        - name: GOMEMLIMIT
          valueFrom:
            resourceFieldRef: {resource: limits.memory, divisor: "1"}
        ports:
        - {name: metrics, containerPort: 8443}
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
          requests: {cpu: 50m, memory: 64Mi}
          limits: {cpu: "1", memory: 256Mi}
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities: {drop: [ALL]}
      topologySpreadConstraints:
      - topologyKey: kubernetes.io/hostname
        maxSkew: 1
        whenUnsatisfiable: ScheduleAnyway
        matchLabelKeys: [pod-template-hash]
        labelSelector:
          matchLabels: {app.kubernetes.io/name: sott-operator}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: sott-operator
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: sott-operator}
---
apiVersion: v1
kind: Service
metadata:
  name: sott-operator-metrics
  labels:
    tokens.sott.dev/metrics: sott-operator # For a ServiceMonitor. Argo CD may overwrite app.kubernetes.io/instance.
spec:
  ports:
  - {name: metrics, port: 8443, targetPort: metrics}
