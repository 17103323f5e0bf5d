#!/bin/sh
# Runs the alerts' tests, and has promtool parse the dashboard's queries.
set -eu
command -v promtool >/dev/null || { echo "promtool is not on PATH; it comes with Prometheus." >&2; exit 1; }
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# promtool reads plain rule files, and the spec of a PrometheusRule has that format.
sed '1,/^spec:/d' config/prometheus/rules.yaml >"$work/rules.yaml"
cp test/alerts/rules_test.yaml "$work"
promtool test rules "$work/rules_test.yaml"

{
	printf 'groups:\n- name: dashboard\n  rules:\n'
	sed -n 's/^ *"expr": \(".*"\),\{0,1\}$/  - {record: query, expr: \1}/p' config/grafana/dashboard.json
} >"$work/dashboard.yaml"
promtool check rules --lint=none "$work/dashboard.yaml" | grep 'SUCCESS: [1-9]'
