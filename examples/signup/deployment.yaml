apiVersion: apps/v1
kind: Deployment
metadata:
  name: signup-page
spec:
  selector:
    matchLabels: {app: signup-page}
  template:
    metadata:
      labels: {app: signup-page}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65534
        seccompProfile: {type: RuntimeDefault}
      initContainers:
      - name: sott-agent
        image: sott-operator:v0.1.0
        command: [/sott-agent, --from=/target, --to=/sott]
        restartPolicy: Always
        startupProbe:
          exec: {command: [/sott-agent, --check, --to=/sott]}
          periodSeconds: 1
          timeoutSeconds: 5
          failureThreshold: 120
        resources:
          requests: {cpu: 1m, memory: 12Mi}
          limits: {memory: 32Mi}
        volumeMounts:
        - {name: target, mountPath: /target, readOnly: true}
        - {name: sott, mountPath: /sott}
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities: {drop: [ALL]}
      containers:
      - name: nginx
        image: nginx:stable-alpine
        command: [nginx, -e, stderr, -c, /page/nginx.conf]
        ports:
        - {name: http, containerPort: 8080}
        readinessProbe:
          httpGet: {path: /sott.json, port: http}
        resources:
          requests: {cpu: 10m, memory: 16Mi}
          limits: {memory: 64Mi}
        volumeMounts: # Not the target: that has the whole reserve.
        - {name: sott, mountPath: /sott, readOnly: true}
        - {name: page, mountPath: /page, readOnly: true}
        - {name: tmp, mountPath: /tmp}
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities: {drop: [ALL]}
      volumes:
      - name: target
        secret: {secretName: signup-page}
      - name: sott
        emptyDir: {medium: Memory, sizeLimit: 4Mi}
      - name: page
        configMap: {name: signup-page}
      - name: tmp
        emptyDir: {}
