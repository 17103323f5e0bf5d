# This is workload-label.yaml with the sott-agent sidecar written in the manifest. Use it on a cluster that does not
# have the admission policy that adds the sidecar.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: signup-agent
spec:
  selector:
    matchLabels: {app: signup-agent}
  template:
    metadata:
      labels: {app: signup-agent}
    spec:
      terminationGracePeriodSeconds: 1
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      initContainers:
      - name: sott-agent
        image: sott-operator:v0.1.0 # The operator's image, as you pushed it.
        command: [/sott-agent, --from=/target, --to=/sott]
        restartPolicy: Always # A sidecar: it starts before the app, and stops after it.
        startupProbe:
          exec: {command: [/sott-agent, --check, --to=/sott]}
          periodSeconds: 1
          timeoutSeconds: 5
          failureThreshold: 120
        resources:
          requests: {cpu: 10m, memory: 16Mi}
          limits: {cpu: 100m, memory: 32Mi}
        volumeMounts:
        - {name: target, mountPath: /target, readOnly: true}
        - {name: sott, mountPath: /sott}
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities: {drop: [ALL]}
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
      - name: target
        secret: {secretName: signup}
      - name: sott
        emptyDir: {medium: Memory, sizeLimit: 8Mi}
