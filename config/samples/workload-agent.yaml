# Uses the Secret of sotttoken.yaml through sott-agent. Set spec.reserve there, and the
# pod has a valid token for that long without the operator, the API server or kubelet.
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
        runAsUser: 65534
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
      - name: signup
        image: busybox:1.37
        command: [sh, -c]
        args:
        - |
          while true; do
            token=$(cat /var/run/sott/token)
            echo "would register with a token of ${#token} characters, valid until $(cat /var/run/sott/expiresAt)"
            sleep 2
          done
        volumeMounts:
        - {name: sott, mountPath: /var/run/sott, readOnly: true}
        securityContext:
          allowPrivilegeEscalation: false
          capabilities: {drop: [ALL]}
      volumes:
      - name: target
        secret: {secretName: signup}
      - name: sott
        emptyDir: {medium: Memory, sizeLimit: 4Mi}
