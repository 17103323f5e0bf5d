apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: sott-operator
spec:
  selector:
    matchLabels:
      tokens.sott.dev/metrics: sott-operator
  endpoints:
  - port: metrics
    interval: 30s
    honorLabels: true # The label "namespace" is the resource's, not the operator's.
    scheme: https
    relabelings:
    - {action: replace, targetLabel: job, replacement: sott-operator-metrics} # As the alerts expect, whatever the Service is called.
    authorization:
      credentials: {name: sott-operator-scraper, key: token}
    tlsConfig:
      insecureSkipVerify: true # The certificate is self-signed unless --metrics-cert-path is set.
