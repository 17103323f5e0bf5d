# This Deployment uses the Secret that the operator writes for sotttoken.yaml. It mounts the whole Secret, and reads the
# token's file at each use. Do not use env or subPath: the pod would keep its first token, and never see a renewal.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: signup
spec:
  selector:
    matchLabels: {app: signup}
  template:
    metadata:
      labels: {app: signup}
    spec:
      terminationGracePeriodSeconds: 1
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
      - name: signup
        image: nginxinc/nginx-unprivileged:stable-alpine # Any image with a shell and a numeric user but root.
        command: [sh, -c]
        args:
        - |
          while true; do
            token=$(cat /var/run/sott/token)
            echo "would register with a token of ${#token} characters, valid until $(cat /var/run/sott/expiresAt)"
            sleep 2
          done
        resources:
          requests: {cpu: 10m, memory: 16Mi}
          limits: {cpu: 100m, memory: 32Mi}
        volumeMounts:
        - {name: sott, mountPath: /var/run/sott, readOnly: true}
        securityContext:
          allowPrivilegeEscalation: false
          capabilities: {drop: [ALL]}
      volumes:
      - name: sott
        secret: {secretName: signup}
