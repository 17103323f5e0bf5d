# This Deployment reads the Secret of sotttoken.yaml through the sott-agent sidecar, which is added because of the label
# tokens.sott.dev/agent. If you set spec.reserve in sotttoken.yaml, the pod keeps a valid token for that long even while
# the operator, the API server or kubelet is down.
# The operator must be installed with the chart's value injectAgent, or with the kustomize component inject-agent.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: signup-label
spec:
  selector:
    matchLabels: {app: signup-label}
  template:
    metadata:
      labels:
        app: signup-label
        tokens.sott.dev/agent: sott # The volume to serve.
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
