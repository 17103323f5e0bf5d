apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: sott-operator
spec:
  groups:
  - name: sott-operator
    rules:
    # Where Prometheus overrides honorLabels, as on OpenShift, a resource's namespace is in exported_namespace.
    # The delay is measured from the time of the scrape and not from the current time. Otherwise a token that is renewed
    # more often than it is scraped would look late. The least delay of all replicas counts, because only the leader
    # knows of a renewal whose status is still to be written.
    - alert: SottRenewalOverdue
      expr: |-
        label_replace(min by (kind, namespace, exported_namespace, name) (
          timestamp(sott_token_renewal_timestamp_seconds{job="sott-operator-metrics"})
          - sott_token_renewal_timestamp_seconds{job="sott-operator-metrics"}
        ), "namespace", "$1", "exported_namespace", "(.+)") > 30
      for: 30s
      labels:
        severity: critical
      annotations:
        summary: "{{ $labels.kind }} {{ $labels.namespace }}/{{ $labels.name }} was not renewed when it was due, and its token will expire."
        runbook_url: https://github.com/sott-operator/sott-operator/blob/main/docs/troubleshooting.md#sottrenewaloverdue
    - alert: SottTokenNotReady
      expr: |-
        label_replace(min by (kind, namespace, exported_namespace, name) (
          sott_token_ready{job="sott-operator-metrics"}
        ), "namespace", "$1", "exported_namespace", "(.+)") == 0
      for: 2m
      labels:
        severity: warning
      annotations:
        summary: "{{ $labels.kind }} {{ $labels.namespace }}/{{ $labels.name }} is not Ready; its condition says why."
        runbook_url: https://github.com/sott-operator/sott-operator/blob/main/docs/troubleshooting.md#sotttokennotready
    - alert: SottTokenExpiring
      expr: |-
        label_replace(min by (kind, namespace, exported_namespace, name) (
          sott_token_expiry_timestamp_seconds{job="sott-operator-metrics"}
          unless sott_token_renewal_timestamp_seconds{job="sott-operator-metrics"}
        ), "namespace", "$1", "exported_namespace", "(.+)") - time() < 900
      for: 30s
      labels:
        severity: critical
      annotations:
        summary: "The token of {{ $labels.kind }} {{ $labels.namespace }}/{{ $labels.name }} ends within 15 minutes or has ended, and no renewal is planned."
        runbook_url: https://github.com/sott-operator/sott-operator/blob/main/docs/troubleshooting.md#sotttokenexpiring
    - alert: SottPodRefreshFailing
      expr: |-
        label_replace(max by (kind, namespace, exported_namespace, name) (
          sott_token_pod_refresh_failing{job="sott-operator-metrics"}
        ), "namespace", "$1", "exported_namespace", "(.+)") == 1
      for: 1m
      labels:
        severity: warning
      annotations:
        summary: "The pods of {{ $labels.kind }} {{ $labels.namespace }}/{{ $labels.name }} cannot be refreshed, so they see each token late."
        runbook_url: https://github.com/sott-operator/sott-operator/blob/main/docs/troubleshooting.md#sottpodrefreshfailing
    - alert: SottCredentialsUnverified
      expr: |-
        label_replace(min by (kind, namespace, exported_namespace, name) (
          sott_token_credentials_verified{job="sott-operator-metrics"}
        ), "namespace", "$1", "exported_namespace", "(.+)") == 0
      for: 30m
      labels:
        severity: warning
      annotations:
        summary: "The vendor has not confirmed the credentials of {{ $labels.kind }} {{ $labels.namespace }}/{{ $labels.name }} for 30 minutes."
        runbook_url: https://github.com/sott-operator/sott-operator/blob/main/docs/troubleshooting.md#sottcredentialsunverified
    - alert: SottSourceNotReady
      expr: |-
        label_replace(min by (kind, namespace, exported_namespace, name) (
          sott_source_ready{job="sott-operator-metrics"}
        ), "namespace", "$1", "exported_namespace", "(.+)") == 0
      for: 1m
      labels:
        severity: warning
      annotations:
        summary: "TokenSource {{ $labels.namespace }}/{{ $labels.name }} is not Ready, so its resources may get no valid tokens; its condition says why."
        runbook_url: https://github.com/sott-operator/sott-operator/blob/main/docs/troubleshooting.md#sottsourcenotready
    - alert: SottOperatorNoLeader
      expr: absent(leader_election_master_status{job="sott-operator-metrics"} == 1)
      for: 1m
      labels:
        namespace: sott-system # There is no series to take it from.
        severity: critical
      annotations:
        summary: No replica of sott-operator holds the lease, so tokens may not be renewed.
        runbook_url: https://github.com/sott-operator/sott-operator/blob/main/docs/troubleshooting.md#sottoperatornoleader
