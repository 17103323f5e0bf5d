apiVersion: apps/v1
kind: Deployment
metadata:
  name: signup-page
spec:
  selector:
    matchLabels: {app: signup-page}
  template:
    metadata:
      labels:
        app: signup-page
        tokens.sott.dev/agent: sott # sott-agent serves this volume from the reserve.
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
      - name: nginx
        image: nginxinc/nginx-unprivileged:stable-alpine
        command: [nginx, -e, stderr, -c, /page/nginx.conf]
        ports:
        - {name: http, containerPort: 8080}
        readinessProbe:
          httpGet: {path: /sott.json, port: http}
        resources:
          requests: {cpu: 10m, memory: 16Mi}
          limits: {cpu: 500m, memory: 64Mi}
        volumeMounts:
        - {name: sott, mountPath: /sott, readOnly: true}
        - {name: page, mountPath: /page, readOnly: true}
        - {name: tmp, mountPath: /tmp}
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities: {drop: [ALL]}
      volumes:
      - name: sott
        secret: {secretName: signup-page}
      - name: page
        configMap: {name: signup-page}
      - name: tmp
        emptyDir: {}
