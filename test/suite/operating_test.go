package suite

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/standin"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// serviceAccountToken creates a service account, binds it to the ClusterRole if one is named, and returns its token.
func (s sandbox) serviceAccountToken(name, role string) string {
	s.Helper()
	_, err := s.kubectl("", "create", "serviceaccount", name)
	s.must(err)
	if role != "" {
		_, err = s.kubectl("", "create", "clusterrolebinding", s.ns+name,
			"--clusterrole", role, "--serviceaccount", s.ns+":"+name)
		s.must(err)
	}
	token, err := s.kubectl("", "create", "token", name)
	s.must(err)
	return strings.TrimSpace(token)
}

// wantMetrics waits until the shared operator's metrics, given as values by series, pass the check.
func (s sandbox) wantMetrics(check func(map[string]float64) bool) {
	s.Helper()
	bearer := s.serviceAccountToken("scraper", "sott-operator-metrics-reader")
	s.eventually(func() error {
		page, err := testbed.Fetch(s.Context(), "https://"+operator.metrics+"/metrics", bearer)
		return expect(err == nil && check(testbed.ParseMetrics(page)), "the metrics are not as wanted (%v)", err)
	})
}

func TestMetricsAreGuardedAndFollowTheirResource(t *testing.T) {
	s := parallelTest(t)
	url := "https://" + operator.metrics + "/metrics"
	prometheus := s.serviceAccountToken("prometheus", "sott-operator-metrics-reader")
	var page string
	want := func(check func(map[string]float64) bool) {
		t.Helper()
		s.eventually(func() (err error) {
			page, err = testbed.Fetch(t.Context(), url, prometheus)
			if err != nil {
				return err
			}
			relevant := regexp.MustCompile(`(?m)^sott_.*(total|count|`+s.ns+`).*`).FindAllString(page, -1)
			return expect(check(testbed.ParseMetrics(page)), "the metrics are %s", relevant)
		})
	}
	labels := fmt.Sprintf(`{kind="SottToken",name="signup",namespace=%q}`, s.ns)

	s.addTenant(standin.Behaviour{})
	source := testbed.Source(s.ns)
	s.create(source)
	resource := s.createWithIssuer(v1alpha1.IssuerLocal, "signup", 0)
	s.wantReady(resource)
	s.edit(resource, func() { resource.Spec.RefreshPods, resource.Spec.VerifyCredentials = true, true })
	want(func(m map[string]float64) bool {
		_, refreshing := m["sott_token_pod_refresh_failing"+labels]
		return m["sott_token_ready"+labels] == 1 && refreshing &&
			m[fmt.Sprintf(`sott_source_ready{kind="TokenSource",name="loginradius",namespace=%q}`, s.ns)] == 1 &&
			m["sott_token_expiry_timestamp_seconds"+labels] == float64(resource.Status.ExpiresAt.Unix()) &&
			m["sott_token_renewal_timestamp_seconds"+labels] == float64(resource.Status.RenewsAt.Unix())
	})
	stranger := s.serviceAccountToken("stranger", "")
	for bearer, status := range map[string]string{"": "401", "made-up": "401", stranger: "403"} {
		_, err := testbed.Fetch(t.Context(), url, bearer)
		if err == nil || !strings.Contains(err.Error(), ": "+status) {
			t.Errorf("got %v, want %s", err, status)
		}
	}

	const (
		successes = `sott_renewals_total{kind="SottToken",result="success"}`
		timed     = `sott_renewal_lateness_seconds_count{kind="SottToken"}`
	)
	before := testbed.ParseMetrics(page)
	s.edit(resource, func() { resource.Spec.Validity.Duration = 10 * time.Second })
	want(func(m map[string]float64) bool {
		return m[successes] >= before[successes]+2 && m[timed] > before[timed]
	})

	// Every metric that the alerts and the dashboard use exists.
	for _, file := range []string{"config/prometheus/rules.yaml", "config/grafana/dashboard.json"} {
		text, err := os.ReadFile(filepath.Join(testbed.Root(), file))
		s.must(err)
		for _, name := range regexp.MustCompile(`(sott|leader)_[a-z_]+`).FindAllString(string(text), -1) {
			if !strings.Contains(page, "\n"+name+"{") {
				t.Errorf("%s uses %s, which is not served", file, name)
			}
		}
	}

	s.delete(s.secretRef("loginradius"))
	want(func(m map[string]float64) bool {
		value, present := m["sott_token_ready"+labels]
		return present && value == 0
	})
	s.delete(resource)
	s.delete(source)
	want(func(map[string]float64) bool { return !strings.Contains(page, s.ns) })
	if leakPattern.MatchString(page) {
		t.Error("the metrics leak")
	}
}

// A standby fills its caches before it becomes the leader, so it lists nothing when it takes over.
func TestAStandbyIsWarmAndTakesAReleasedLease(t *testing.T) {
	s := serialTest(t)
	resource := s.issue(0)
	address, err := testbed.FreeAddress()
	s.must(err)
	// The standby also runs without streaming lists, as it would against an older API server.
	t.Setenv("KUBE_FEATURE_WatchListClient", "false")
	standby, err := operator.startAnother(
		"--leader-elect", "--leader-election-namespace=sott-system", "--health-probe-bind-address="+address)
	s.must(err)
	defer standby.Kill()
	for _, url := range []string{
		address + "/readyz", address + "/healthz", operator.probes + "/readyz", operator.probes + "/healthz",
	} {
		s.eventually(func() error {
			_, err := testbed.Fetch(t.Context(), "http://"+url, "")
			return err
		})
	}

	holder := func() string {
		out, err := cluster.Kubectl(t.Context(), "",
			"get", "lease", "sott-operator", "-n", "sott-system", "-o", "jsonpath={.spec.holderIdentity}")
		s.must(err)
		return out
	}
	leader := holder()
	start := time.Now()
	s.must(operator.stop())
	if holder() == leader {
		t.Error("the lease was not released")
	}
	s.delete(s.secretRef("signup"))
	s.wantToken("signup")
	s.wantReady(resource)
	if got := (sandbox{t, ""}).countRequests(start); got["list secrets"]+got["list sotttokens"] > 0 {
		t.Errorf("the standby filled its caches only on taking over: %v", got)
	}
	for line := range strings.Lines(standby.Log()) {
		if !json.Valid([]byte(line)) {
			t.Errorf("a log line is not JSON: %s", line)
		}
	}
	s.must(standby.Stop())
}

func TestAnOperatorThatCannotWatchIsAliveButNotReady(t *testing.T) {
	s := serialTest(t)
	config, err := cluster.User("nobody")
	s.must(err)
	address, err := testbed.FreeAddress()
	s.must(err)
	process, err := cluster.StartOperatorAs(config, operator.binary, "--health-probe-bind-address="+address)
	s.must(err)
	defer process.Kill()
	s.eventually(func() error {
		_, err := testbed.Fetch(t.Context(), "http://"+address+"/healthz", "")
		return err
	})
	s.eventually(func() error {
		return expect(strings.Contains(process.Log(), "forbidden"), "the log does not say why")
	})
	if _, err := testbed.Fetch(t.Context(), "http://"+address+"/readyz", ""); err == nil {
		t.Error("it is ready")
	}
	s.must(process.Stop())
}

func TestBadFlagsAreRefusedWithTheFix(t *testing.T) {
	t.Parallel()
	for flag, says := range map[string]string{
		"--extra-concurrency=-1":                   "must not be negative",
		"--concurrency=0":                          "at least 1",
		"--watch-label-selector=shard a":           "such as shard=a",
		"--watch-namespaces=*":                     "leave the flag out",
		"--metrics-cert-path=config":               "tls.crt and tls.key",
		"--leader-elect":                           "needs --leader-election-namespace",
		"--loginradius-api-url=http://vendor.test": "in the clear",
		"--leader-elect-lease-duration=14500ms":    "whole number of seconds",
		"--leader-elect-renew-deadline=14s":        "less than --leader-elect-lease-duration",
		"--leader-elect-retry-period=9s":           "1.2 times as long",
		"true":                                     "--name=value",
	} {
		_, err := cluster.Run(t.Context(), "", operator.binary, "--health-probe-bind-address=0", flag)
		if err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("%s: got %v, want %q", flag, err, says)
		}
	}
}
