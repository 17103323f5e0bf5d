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

// A monitor is as much of the shipped ServiceMonitor as a scrape config takes.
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

func (b bed) read(name string) string {
	b.Helper()
	text, err := os.ReadFile(filepath.Join(testbed.Root(), name))
	b.must(err)
	return string(text)
}

// prometheus starts one as the Prometheus Operator would for the shipped files, and returns its address.
func (b bed) prometheus(target string, overrideHonorLabels bool) string {
	var shipped monitor
	b.must(yaml.Unmarshal([]byte(b.read("config/prometheus/monitor.yaml")), &shipped))
	var services corev1.ServiceList
	if b.must(b.Client.List(b.Context(), &services, client.MatchingLabels(shipped.Spec.Selector.MatchLabels))); len(services.Items) != 1 {
		b.Fatalf("the monitor selects %d Services", len(services.Items))
	}
	endpoint := shipped.Spec.Endpoints[0]
	var secret corev1.Secret
	b.within(time.Minute, func() error {
		if b.must(b.Client.Get(b.Context(), client.ObjectKey{Namespace: "sott-system", Name: endpoint.Authorization.Credentials.Name}, &secret)); len(secret.Data) == 0 {
			return errors.New("the scraper has no token")
		}
		return nil
	})

	_, rules, _ := strings.Cut(b.read("config/prometheus/rules.yaml"), "\nspec:\n")
	rules = strings.Replace(rules, "for: 30m", "for: 1m", 1) // `make test-alerts` covers the full wait.
	dir, address := b.TempDir(), b.address()
	b.must(errors.Join(os.WriteFile(filepath.Join(dir, "rules.yaml"), []byte(rules), 0o600), os.WriteFile(filepath.Join(dir, "config.yaml"), fmt.Appendf(nil, `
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
		endpoint.Interval, endpoint.Scheme, endpoint.HonorLabels && !overrideHonorLabels, secret.Data[endpoint.Authorization.Credentials.Key],
		endpoint.Relabelings[0].TargetLabel, endpoint.Relabelings[0].Replacement, target), 0o600)))
	b.spawn("prometheus", "--config.file="+filepath.Join(dir, "config.yaml"), "--storage.tsdb.path="+filepath.Join(dir, "data"), "--web.listen-address="+address)
	return address
}

// wantFiring waits until exactly these alerts fire, each as "name severity namespace/resource".
func (b bed) wantFiring(address string, want ...string) {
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
			if l := alert.Labels; alert.State == "firing" {
				got = append(got, fmt.Sprintf("%s %s %s/%s", l.AlertName, l.Severity, l.Namespace, l.Name))
			}
		}
		if slices.Sort(got); !slices.Equal(got, want) {
			time.Sleep(time.Second)
			return fmt.Errorf("%q fire, not %q", got, want)
		}
		return nil
	})
}

func TestEachAlertFiresForItsCauseWithTheLabelsThatRouteIt(t *testing.T) {
	b := newBed(t)
	b.must(b.Install(t.Context()))
	b.kubectl("", "apply", "-k", "config/refresh-pods")
	b.kubectl(fmt.Sprintf(testbed.RefusePodUpdates, "refused"), "apply", "-f", "-")
	for document := range strings.SplitSeq(b.kubectl("", "kustomize", "config/prometheus"), "\n---\n") {
		if !strings.Contains(document, "monitoring.coreos.com") {
			b.kubectl(document, "apply", "-f", "-")
		}
	}
	_, err := b.StartControllerManager("serviceaccount-token", "--service-account-private-key-file="+filepath.Join(b.APIServer().CertDir, "sa-signer.key"))
	b.must(err)
	metrics := b.address()
	operator, err := b.StartOperator(b.binary, "--refresh-pods", "--leader-elect", "--leader-election-namespace=sott-system", "--metrics-bind-address="+metrics)
	b.must(err)

	for namespace, validity := range map[string]time.Duration{"healthy": 10 * time.Second, "broken": 10 * time.Second, "refused": 10 * time.Second, "suspended": 0, "unverified": 0} {
		b.kubectl("", "create", "namespace", namespace)
		b.must(errors.Join(b.Client.Create(t.Context(), testbed.Credentials(namespace)), b.Client.Create(t.Context(), testbed.SottToken(namespace, "signup", validity))))
	}
	b.kubectl("", "wait", "sott", "--all", "--all-namespaces", "--for=condition=Ready")
	b.kubectl("", "delete", "secret", "loginradius", "-n", "broken")
	b.kubectl("", "patch", "sott", "signup", "-n", "suspended", "--type=merge", "-p", `{"spec": {"suspend": true}}`)
	b.kubectl("", "patch", "sott", "signup", "-n", "refused", "--type=merge", "-p", `{"spec": {"refreshPods": true}}`)
	b.kubectl("", "patch", "sott", "signup", "-n", "unverified", "--type=merge", "-p", `{"spec": {"verifyCredentials": true}}`)
	b.kubectl("", "run", "app", "--image=app", "-n", "refused", `--overrides={"spec": {"nodeName": "node", "volumes": [{"name": "v", "secret": {"secretName": "signup"}}]}}`)

	servers := []string{b.prometheus(metrics, false), b.prometheus(metrics, true)}
	for _, server := range servers {
		b.wantFiring(server, "SottRenewalOverdue critical broken/signup", "SottTokenNotReady warning broken/signup",
			"SottTokenExpiring critical suspended/signup", "SottPodRefreshFailing warning refused/signup", "SottCredentialsUnverified warning unverified/signup")
	}
	operator.Kill()
	for _, server := range servers {
		b.wantFiring(server, "SottOperatorNoLeader critical sott-system/")
	}
}
