# For promtool; `make test-alerts` runs it. The tokens have the default timing:
# issued at 0m, due at 5m, ended at 10m.
rule_files: [rules.yaml]
evaluation_interval: 30s
tests:
- name: a missed renewal fires once for both replicas, three minutes before expiry
  interval: 30s
  input_series:
  - {series: 'sott_token_renewal_timestamp_seconds{job="sott-operator-metrics",pod="a",kind="SottToken",namespace="web",name="stuck"}', values: 300x20}
  - {series: 'sott_token_renewal_timestamp_seconds{job="sott-operator-metrics",pod="b",kind="SottToken",namespace="web",name="stuck"}', values: 300x20}
  - {series: 'sott_token_renewal_timestamp_seconds{job="sott-operator-metrics",pod="a",kind="SottToken",namespace="web",name="fine"}', values: 300x10 600x10}
  # The standby still has the old status.
  - {series: 'sott_token_renewal_timestamp_seconds{job="sott-operator-metrics",pod="b",kind="SottToken",namespace="web",name="fine"}', values: 300x20}
  alert_rule_test:
  - {eval_time: 5m30s, alertname: SottRenewalOverdue}
  - eval_time: 7m
    alertname: SottRenewalOverdue
    exp_alerts:
    - exp_labels: {severity: critical, kind: SottToken, namespace: web, name: stuck}
      exp_annotations:
        summary: SottToken web/stuck was not renewed when it was due, and its token will expire.
        runbook_url: https://github.com/sott-operator/sott-operator/blob/main/docs/troubleshooting.md#sottrenewaloverdue

- name: a token that is renewed more often than it is scraped is not overdue
  interval: 2m
  input_series:
  - {series: 'sott_token_renewal_timestamp_seconds{job="sott-operator-metrics",kind="SottToken",namespace="web",name="brief"}', values: 5+120x5}
  alert_rule_test:
  - {eval_time: 3m30s, alertname: SottRenewalOverdue}

- name: a lasting failure fires, and a short one does not
  interval: 30s
  input_series:
  - {series: 'sott_token_ready{job="sott-operator-metrics",kind="SottToken",namespace="web",name="broken"}', values: 1x9 0x10}
  - {series: 'sott_token_ready{job="sott-operator-metrics",kind="SottToken",namespace="web",name="blip"}', values: 1x11 0x2 1x6}
  alert_rule_test:
  - {eval_time: 6m30s, alertname: SottTokenNotReady}
  - eval_time: 7m
    alertname: SottTokenNotReady
    exp_alerts:
    - exp_labels: {severity: warning, kind: SottToken, namespace: web, name: broken}
      exp_annotations:
        summary: SottToken web/broken is not Ready; its condition says why.
        runbook_url: https://github.com/sott-operator/sott-operator/blob/main/docs/troubleshooting.md#sotttokennotready

- name: a source that is not Ready fires in its owner's namespace, before the alerts of its resources
  interval: 30s
  input_series:
  - {series: 'sott_source_ready{job="sott-operator-metrics",kind="TokenSource",namespace="identity",name="broken"}', values: 1x9 0x10}
  - {series: 'sott_source_ready{job="sott-operator-metrics",kind="TokenSource",namespace="identity",name="blip"}', values: 1x11 0 1x7}
  alert_rule_test:
  - {eval_time: 5m30s, alertname: SottSourceNotReady}
  - eval_time: 6m
    alertname: SottSourceNotReady
    exp_alerts:
    - exp_labels: {severity: warning, kind: TokenSource, namespace: identity, name: broken}
      exp_annotations:
        summary: TokenSource identity/broken is not Ready, so its resources may get no valid tokens; its condition says why.
        runbook_url: https://github.com/sott-operator/sott-operator/blob/main/docs/troubleshooting.md#sottsourcenotready

- name: a takeover is quiet, but having only standbys fires, as does having no replica
  interval: 30s
  input_series:
  - {series: 'leader_election_master_status{job="sott-operator-metrics",pod="a"}', values: 1x3 stale}
  - {series: 'leader_election_master_status{job="sott-operator-metrics",pod="b"}', values: 0x4 1x4 0x5 stale}
  - {series: 'leader_election_master_status{job="another-operator"}', values: 1x20}
  alert_rule_test:
  - {eval_time: 2m, alertname: SottOperatorNoLeader}
  - {eval_time: 4m, alertname: SottOperatorNoLeader}
  - eval_time: 6m
    alertname: SottOperatorNoLeader
    exp_alerts: &noLeader
    - exp_labels: {severity: critical, namespace: sott-system}
      exp_annotations:
        summary: No replica of sott-operator holds the lease, so tokens may not be renewed.
        runbook_url: https://github.com/sott-operator/sott-operator/blob/main/docs/troubleshooting.md#sottoperatornoleader
  - {eval_time: 9m, alertname: SottOperatorNoLeader, exp_alerts: *noLeader}

- name: a suspended token announces its end, and one that is to be renewed does not
  interval: 30s
  input_series:
  - {series: 'sott_token_expiry_timestamp_seconds{job="sott-operator-metrics",kind="SottToken",namespace="web",name="suspended"}', values: 1200x60}
  - {series: 'sott_token_expiry_timestamp_seconds{job="sott-operator-metrics",kind="SottToken",namespace="web",name="fine"}', values: 600+30x60}
  - {series: 'sott_token_renewal_timestamp_seconds{job="sott-operator-metrics",kind="SottToken",namespace="web",name="fine"}', values: 300+30x60}
  alert_rule_test:
  - {eval_time: 5m, alertname: SottTokenExpiring}
  - eval_time: 6m
    alertname: SottTokenExpiring
    exp_alerts: &expiring
    - exp_labels: {severity: critical, kind: SottToken, namespace: web, name: suspended}
      exp_annotations:
        summary: The token of SottToken web/suspended ends within 15 minutes or has ended, and no renewal is planned.
        runbook_url: https://github.com/sott-operator/sott-operator/blob/main/docs/troubleshooting.md#sotttokenexpiring
  - {eval_time: 25m, alertname: SottTokenExpiring, exp_alerts: *expiring}

- name: where honorLabels is overridden, an alert still has the resource's namespace
  interval: 30s
  input_series:
  - {series: 'sott_token_ready{job="sott-operator-metrics",kind="SottToken",namespace="sott-system",exported_namespace="web",name="signup"}', values: 0x10}
  - {series: 'sott_token_ready{job="sott-operator-metrics",kind="SottToken",namespace="sott-system",exported_namespace="mobile",name="signup"}', values: 1x10}
  alert_rule_test:
  - eval_time: 3m
    alertname: SottTokenNotReady
    exp_alerts:
    - exp_labels: {severity: warning, kind: SottToken, namespace: web, exported_namespace: web, name: signup}
      exp_annotations:
        summary: SottToken web/signup is not Ready; its condition says why.
        runbook_url: https://github.com/sott-operator/sott-operator/blob/main/docs/troubleshooting.md#sotttokennotready

- name: refused annotations fire, unless they pass within a minute
  interval: 30s
  input_series:
  - {series: 'sott_token_pod_refresh_failing{job="sott-operator-metrics",kind="SottToken",namespace="web",name="refused"}', values: 0 1x9}
  - {series: 'sott_token_pod_refresh_failing{job="sott-operator-metrics",kind="SottToken",namespace="web",name="blip"}', values: 0 0 0 1 1 0x5}
  alert_rule_test:
  - eval_time: 2m
    alertname: SottPodRefreshFailing
    exp_alerts:
    - exp_labels: {severity: warning, kind: SottToken, namespace: web, name: refused}
      exp_annotations:
        summary: The pods of SottToken web/refused cannot be refreshed, so they see each token late.
        runbook_url: https://github.com/sott-operator/sott-operator/blob/main/docs/troubleshooting.md#sottpodrefreshfailing

- name: credentials that stay unverified fire, and a reset of 20 minutes does not
  interval: 1m
  input_series:
  - {series: 'sott_token_credentials_verified{job="sott-operator-metrics",kind="SottToken",namespace="web",name="wrong"}', values: 1 0x40}
  - {series: 'sott_token_credentials_verified{job="sott-operator-metrics",kind="SottToken",namespace="web",name="reset"}', values: 1x10 0x21 1x10}
  alert_rule_test:
  - {eval_time: 30m, alertname: SottCredentialsUnverified}
  - eval_time: 31m
    alertname: SottCredentialsUnverified
    exp_alerts:
    - exp_labels: {severity: warning, kind: SottToken, namespace: web, name: wrong}
      exp_annotations:
        summary: The vendor has not confirmed the credentials of SottToken web/wrong for 30 minutes.
        runbook_url: https://github.com/sott-operator/sott-operator/blob/main/docs/troubleshooting.md#sottcredentialsunverified
