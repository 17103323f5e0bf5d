//go:build compat

package compat

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/yaml"

	"github.com/sott-operator/sott-operator/test/testbed"
)

// A monitor has the fields of the shipped ServiceMonitor that a scrape configuration needs.
type monitor struct {
	Spec struct {
		Selector  struct{ MatchLabels map[string]string }
		Endpoints []struct {
			Interval, Scheme string
			HonorLabels      bool
			Relabelings      []struct{ TargetLabel, Replacement string }
			Authorization    struct{ Credentials struct{ Name, Key string } }
		}
	}
}

func (b testBed) readFile(name string) string {
	b.Helper()
	text, err := os.ReadFile(filepath.Join(testbed.Root(), name))
	b.must(err)
	return string(text)
}

// startPrometheus starts a Prometheus that scrapes target, and returns its address. It is configured as the Prometheus
// Operator would configure it from the shipped ServiceMonitor and rules.
func (b testBed) startPrometheus(target string, overrideHonorLabels bool) string {
	var shipped monitor
	b.must(yaml.Unmarshal([]byte(b.readFile("config/prometheus/monitor.yaml")), &shipped))
	var services corev1.ServiceList
	b.must(b.Client.List(b.Context(), &services, client.MatchingLabels(shipped.Spec.Selector.MatchLabels)))
	if len(services.Items) != 1 {
		b.Fatalf("the monitor selects %d Services", len(services.Items))
	}
	endpoint := shipped.Spec.Endpoints[0]
	var secret corev1.Secret
	b.within(time.Minute, func() error {
		key := client.ObjectKey{Namespace: "sott-system", Name: endpoint.Authorization.Credentials.Name}
		b.must(b.Client.Get(b.Context(), key, &secret))
		if len(secret.Data) == 0 {
			return errors.New("the scraper has no token")
		}
		return nil
	})

	_, rules, _ := strings.Cut(b.readFile("config/prometheus/rules.yaml"), "\nspec:\n")
	rules = strings.Replace(rules, "for: 30m", "for: 1m", 1) // `make test-alerts` covers the full wait.
	config := fmt.Appendf(nil, `
global: {evaluation_interval: 5s}
rule_files: [rules.yaml]
scrape_configs:
- job_name: monitor
  scrape_interval: %s
  scheme: %s
  honor_labels: %v
  authorization: {credentials: %s}
  tls_config: {insecure_skip_verify: true}
  relabel_configs: [{target_label: %s, replacement: %s}]
  static_configs: [{targets: [%q], labels: {namespace: sott-system}}]`,
		endpoint.Interval,
		endpoint.Scheme,
		endpoint.HonorLabels && !overrideHonorLabels,
		secret.Data[endpoint.Authorization.Credentials.Key],
		endpoint.Relabelings[0].TargetLabel, endpoint.Relabelings[0].Replacement,
		target)
	dir := b.TempDir()
	address := b.freeAddress()
	b.must(os.WriteFile(filepath.Join(dir, "rules.yaml"), []byte(rules), 0o600))
	b.must(os.WriteFile(filepath.Join(dir, "config.yaml"), config, 0o600))
	b.spawn("prometheus",
		"--config.file="+filepath.Join(dir, "config.yaml"),
		"--storage.tsdb.path="+filepath.Join(dir, "data"),
		"--web.listen-address="+address)
	return address
}

// wantFiring waits until exactly these alerts fire, each as "name severity namespace/resource".
func (b testBed) wantFiring(address string, want ...string) {
	b.Helper()
	slices.Sort(want)
	b.within(5*time.Minute, func() error {
		page, err := testbed.Fetch(b.Context(), "http://"+address+"/api/v1/alerts", "")
		if err != nil {
			return err
		}
		var reply struct {
			Data struct {
				Alerts []struct {
					State  string
					Labels struct{ AlertName, Severity, Namespace, Name string }
				}
			}
		}
		b.must(json.Unmarshal([]byte(page), &reply))
		var got []string
		for _, alert := range reply.Data.Alerts {
			if alert.State == "firing" {
				l := alert.Labels
				got = append(got, fmt.Sprintf("%s %s %s/%s", l.AlertName, l.Severity, l.Namespace, l.Name))
			}
		}
		slices.Sort(got)
		if !slices.Equal(got, want) {
			time.Sleep(time.Second)
			return fmt.Errorf("%q fire, not %q", got, want)
		}
		return nil
	})
}

func TestEachAlertFiresForItsCauseWithTheLabelsThatRouteIt(t *testing.T) {
	b := newTestBed(t)
	b.must(b.Install(t.Context()))
	b.kubectl("", "apply", "-k", "config/refresh-pods")
	b.kubectl(fmt.Sprintf(testbed.RefusePodUpdates, "refused"), "apply", "-f", "-")
	for document := range strings.SplitSeq(b.kubectl("", "kustomize", "config/prometheus"), "\n---\n") {
		if !strings.Contains(document, "monitoring.coreos.com") {
			b.kubectl(document, "apply", "-f", "-")
		}
	}
	_, err := b.StartControllerManager("serviceaccount-token",
		"--service-account-private-key-file="+filepath.Join(b.APIServer().CertDir, "sa-signer.key"))
	b.must(err)
	metrics := b.freeAddress()
	operator, err := b.StartOperator(b.binary, "--refresh-pods",
		"--leader-elect", "--leader-election-namespace=sott-system", "--metrics-bind-address="+metrics)
	b.must(err)

	// Each namespace but "healthy" gets the cause of one alert.
	for namespace, validity := range map[string]time.Duration{
		"healthy":    10 * time.Second,
		"broken":     10 * time.Second,
		"refused":    10 * time.Second,
		"suspended":  0,
		"unverified": 0,
	} {
		b.kubectl("", "create", "namespace", namespace)
		b.must(b.Client.Create(t.Context(), testbed.Credentials(namespace)))
		b.must(b.Client.Create(t.Context(), testbed.SottToken(namespace, "signup", validity)))
	}
	b.kubectl("", "wait", "sott", "--all", "--all-namespaces", "--for=condition=Ready")
	b.kubectl("", "delete", "secret", "loginradius", "-n", "broken")
	b.kubectl("", "patch", "sott", "signup", "-n", "suspended", "--type=merge", "-p", `{"spec": {"suspend": true}}`)
	b.kubectl("", "patch", "sott", "signup", "-n", "refused", "--type=merge", "-p", `{"spec": {"refreshPods": true}}`)
	b.kubectl("", "patch", "sott", "signup", "-n", "unverified", "--type=merge",
		"-p", `{"spec": {"verifyCredentials": true}}`)
	b.kubectl("", "run", "app", "--image=app", "-n", "refused",
		`--overrides={"spec": {"nodeName": "node", "volumes": [{"name": "v", "secret": {"secretName": "signup"}}]}}`)

	// The alerts must have the same labels whether or not Prometheus overrides honorLabels.
	servers := []string{b.startPrometheus(metrics, false), b.startPrometheus(metrics, true)}
	for _, server := range servers {
		b.wantFiring(server,
			"SottRenewalOverdue critical broken/signup",
			"SottTokenNotReady warning broken/signup",
			"SottTokenExpiring critical suspended/signup",
			"SottPodRefreshFailing warning refused/signup",
			"SottCredentialsUnverified warning unverified/signup")
	}
	operator.Kill()
	for _, server := range servers {
		b.wantFiring(server, "SottOperatorNoLeader critical sott-system/")
	}
}
