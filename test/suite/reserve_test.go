package suite

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/agent"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
	"github.com/sott-operator/sott-operator/pkg/reserve"
	"github.com/sott-operator/sott-operator/test/standin"
	"github.com/sott-operator/sott-operator/test/testbed"
)

func durationOf(d time.Duration) *metav1.Duration { return &metav1.Duration{Duration: d} }

// issueWithReserve is like issue, for a resource whose spec.reserve is ahead.
func (s sandbox) issueWithReserve(validity, ahead time.Duration, targets ...v1alpha1.Target) *v1alpha1.SottToken {
	s.Helper()
	resource := testbed.SottToken(s.ns, "signup", validity, targets...)
	resource.Spec.Reserve = durationOf(ahead)
	s.create(s.exportedCredentials("*"), resource)
	s.wantReady(resource)
	return resource
}

// hasReserve returns a check that a Secret's reserve has count entries, spaced by apart. Each must hold a token of
// the minter's credentials, and the first must be the target's own token.
func hasReserve(minter *loginradius.Minter, count int, apart time.Duration) func(*corev1.Secret) error {
	return func(secret *corev1.Secret) error {
		stored, err := reserve.Parse(secret.Data[reserve.FileName])
		if err != nil {
			return err
		}
		first := stored.Tokens[0]
		for i, entry := range stored.Tokens {
			later := time.Duration(i) * apart
			claims, err := minter.Read(entry.Token)
			genuine := err == nil && claims.NotBefore.Equal(entry.NotBefore) && claims.ExpiresAt.Equal(entry.ExpiresAt)
			evenlySpaced := entry.From.Sub(first.From) == later &&
				entry.NotBefore.Sub(first.NotBefore) == later &&
				entry.ExpiresAt.Sub(first.ExpiresAt) == later
			if !genuine || !evenlySpaced {
				return errors.Join(fmt.Errorf("entry %d is %v", i, entry), err)
			}
		}
		return expect(len(stored.Tokens) == count && first.Token == string(secret.Data[stored.Key]),
			"there are %d entries, starting with %v", len(stored.Tokens), first)
	}
}

func TestAReserveFollowsItsResource(t *testing.T) {
	s := parallelTest(t)
	web := s.newNamespace(nil, s.ns)
	resource := s.issueWithReserve(0, time.Hour,
		v1alpha1.Target{Templates: map[string]string{".env": "{{ .Token }}"}},
		v1alpha1.Target{Namespace: web.ns},
	)
	whole := hasReserve(testbed.Minter(), 13, 5*time.Minute)
	web.wantToken("signup", whole)
	secret := s.wantToken("signup", whole, hasKeys("token", "notBefore", "expiresAt", ".env", "reserve.json"))
	hasFields := strings.Contains(string(secret.Data[reserve.FileName]), "fields")
	if hasFields || resource.Status.ReserveEndsAt.Sub(resource.Status.ExpiresAt.Time) != time.Hour {
		t.Errorf("the reserve has fields that no template needs, or the status is %+v", resource.Status)
	}
	s.wantMetrics(func(m map[string]float64) bool {
		const series = `sott_token_reserve_end_timestamp_seconds{kind="SottToken",name="signup",namespace=%q}`
		return m[fmt.Sprintf(series, s.ns)] == float64(resource.Status.ReserveEndsAt.Unix())
	})
	out, _ := s.sott(0, "status")
	s.wantText(out, `RESERVE`, ` (69|70)m +`+s.ns+"/signup")

	for _, damage := range []func(){
		func() { secret.Data[reserve.FileName][200] ^= 1 },
		func() { delete(secret.Data, reserve.FileName) },
	} {
		s.edit(secret, damage)
		s.wantToken("signup", whole)
	}
	s.edit(resource, func() {
		resource.Spec.Reserve = durationOf(61 * time.Minute)
		resource.Spec.RenewBefore = durationOf(8 * time.Minute)
	})
	s.wantToken("signup", hasReserve(testbed.Minter(), 32, 2*time.Minute))
	credentials := s.secretRef("loginradius")
	s.edit(credentials, func() { credentials.Data["apiSecret"] = []byte("another") })
	minter, err := loginradius.NewMinter(testbed.APIKey, "another")
	s.must(err)
	web.wantSecret("signup", hasReserve(minter, 32, 2*time.Minute))

	s.edit(resource, func() { resource.Spec.Reserve = nil })
	web.wantSecret("signup", hasKeys("token", "notBefore", "expiresAt"))
	s.wantReady(resource)
	if resource.Status.ReserveEndsAt != nil {
		t.Errorf("the status is %+v", resource.Status)
	}
	s.edit(resource, func() { resource.Spec.Reserve = durationOf(time.Hour) })
	web.wantSecret("signup", hasReserve(minter, 31, 2*time.Minute))
	s.delete(resource)
	web.wantGone(web.secretRef("signup"))
}

func TestARestartKeepsAReserveAndARenewalIsStillTwoRequests(t *testing.T) {
	s := serialTest(t)
	resource := s.issueWithReserve(0, 2047*5*time.Minute)
	before := s.wantToken("signup", hasReserve(testbed.Minter(), reserve.MaxTokens, 5*time.Minute))
	s.must(operator.stop())
	start := time.Now()
	s.must(operator.start())
	s.eventually(func() error {
		return expect(s.countRequests(start)["get secrets"] == 2, "the Secrets were not read")
	})
	start = s.waitForQuiet()
	s.wantUnchanged(before)

	s.annotate(resource, v1alpha1.RenewRequestedAnnotation, "now")
	s.wantToken("signup", renewedSince(before), hasReserve(testbed.Minter(), reserve.MaxTokens, 5*time.Minute))
	s.waitForQuiet()
	// A renewal that was requested is not routine, so it has an Event too.
	got := fmt.Sprint(s.countRequests(start))
	if got != "map[create events:1 patch secrets:1 update sotttokens/status:1]" {
		t.Errorf("the renewal took %s", got)
	}
}

func TestAReserveThatDoesNotFitStallsAndTheTokenIsStillRenewed(t *testing.T) {
	s := parallelTest(t)
	resource := s.issueWithReserve(0, 170*time.Hour)
	large := map[string]string{}
	for i := range 12 {
		large[fmt.Sprint(i)] = "{{ .Token" + strings.Repeat("|b64enc", 20) + " }}"
	}
	s.edit(resource, func() { resource.Spec.Targets = []v1alpha1.Target{{Templates: large}} })
	s.wantStalled(resource, "TargetWriteFailed", "no room", "lower spec.reserve")
	before := s.getSecret("signup")
	s.waitForQuiet()
	s.annotate(resource, v1alpha1.RenewRequestedAnnotation, "now")
	s.wantToken("signup", renewedSince(before))
}

func TestTheAgentShowsWhatTheOperatorWroteOnTheVendorsClock(t *testing.T) {
	s := parallelTest(t)
	const skew = -20 * time.Minute
	tenant := s.addTenant(standin.Behaviour{Skew: skew})
	resource := testbed.SottToken(s.ns, "signup", 0, v1alpha1.Target{Key: "sott", Templates: map[string]string{
		"config.json": `{"key": {{ .APIKey | toJson }}, "sott": {{ .Token | quote }}, ` +
			`"from": "{{ .NotBefore }}", "until": "<{{ .ExpiresAt }}>"}`,
		"empty": "",
	}})
	resource.Spec.Issuer = v1alpha1.IssuerServerTime
	resource.Spec.Reserve = durationOf(time.Hour)
	s.create(resource)
	data := s.wantSecret("signup", hasReserve(tenant.Minter, 13, 5*time.Minute)).Data

	sidecar := agent.Agent{From: t.TempDir(), To: t.TempDir(), Log: func(message string) { t.Error(message) }}
	for name, value := range data {
		s.must(os.WriteFile(filepath.Join(sidecar.From, name), value, 0o600))
	}
	shown := func(at time.Time) map[string][]byte {
		sidecar.Step(at)
		s.must(agent.Check(sidecar.To, at))
		files := map[string][]byte{}
		for name := range data {
			if content, err := os.ReadFile(filepath.Join(sidecar.To, name)); err == nil {
				files[name] = content
			}
		}
		return files
	}
	now := shown(time.Now())
	delete(data, reserve.FileName)
	if !maps.EqualFunc(now, data, func(a, b []byte) bool { return string(a) == string(b) }) {
		t.Errorf("the agent shows %q, and the Secret has %q", now, data)
	}
	later := time.Now().Add(59 * time.Minute)
	_, err := tenant.Minter.Verify(string(shown(later)["sott"]), later.Add(skew+5*time.Minute-2*time.Second))
	s.must(err)
}

func TestBadReservesAreRefusedWithWhatToWrite(t *testing.T) {
	refusals := map[string]string{
		`reserve: 24h, issuer: ServerTime`:                                        "",
		`reserve: 170h35m`:                                                        "",
		`reserve: 170h35m1s`:                                                      "170h with the defaults",
		`reserve: 10235s, validity: 10s`:                                          "",
		`reserve: 10236s, validity: 11s`:                                          "more than 2,048 tokens",
		`reserve: 35h, renewBefore: 9m`:                                           "more than 2,048 tokens",
		`reserve: 87600h, validity: 87600h`:                                       "",
		`reserve: 1h, issuer: API`:                                                "Local or ServerTime",
		`reserve: 1h, validity: 1d`:                                               "write 10m",
		`reserve: 1h, renewBefore: 5`:                                             "write 5m",
		`reserve: 1h, targets: [{key: reserve.json}]`:                             "collides with reserve.json",
		`reserve: 1h, targets: [{templates: {reserve.json: x}}]`:                  "collides with reserve.json",
		`targets: [{key: reserve.json}, {name: b, templates: {reserve.json: x}}]`: "",
	}
	for _, bad := range []string{`1d`, `24`, `"24"`, `0s`, `-1h`, `""`, `9999999h`} {
		refusals["reserve: "+bad] = "write 4h or 24h"
	}
	parallelTest(t).wantAdmission("SottToken", refusals)
}
