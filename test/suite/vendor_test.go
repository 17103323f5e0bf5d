package suite

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/standin"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// addTenant gives the namespace credentials of its own at the stand-in.
func (s sandbox) addTenant(behave standin.Behaviour) *standin.Tenant {
	s.Helper()
	tenant := vendor.Tenant("key-of-"+s.ns, testbed.APISecret)
	tenant.Behave(behave)
	secret := testbed.Credentials(s.ns)
	secret.Data["apiKey"] = []byte(tenant.APIKey)
	s.create(secret)
	return tenant
}

func (s sandbox) createWithIssuer(issuer v1alpha1.Issuer, name string, validity time.Duration) *v1alpha1.SottToken {
	s.Helper()
	resource := testbed.SottToken(s.ns, name, validity)
	resource.Spec.Issuer = issuer
	s.create(resource)
	return resource
}

func (s sandbox) acceptedBy(tenant *standin.Tenant) func(*corev1.Secret) error {
	return func(secret *corev1.Secret) error {
		return vendor.Register(s.Context(), tenant.APIKey, string(secret.Data["token"]))
	}
}

// wantRenewals registers with the token at every look, until it has been renewed so many times.
func (s sandbox) wantRenewals(name string, tenant *standin.Tenant, renewals int) {
	s.Helper()
	for range renewals {
		old := s.getSecret(name)
		s.wantSecret(name, func(secret *corev1.Secret) error { s.must(s.acceptedBy(tenant)(secret)); return nil }, renewedSince(old))
	}
}

func TestTokensFollowAVendorClockThatIsMinutesOff(t *testing.T) {
	t.Parallel()
	for _, skew := range []time.Duration{7 * time.Minute, -7 * time.Minute} {
		t.Run(skew.String(), func(t *testing.T) {
			s := parallelTest(t)
			// The API gives less than it is asked for, which must set the schedule.
			tenant := s.addTenant(standin.Behaviour{Skew: skew, Life: 16 * time.Second})
			local := s.createWithIssuer(v1alpha1.IssuerLocal, "local", 5*time.Minute)
			serverTime, api := s.createWithIssuer(v1alpha1.IssuerServerTime, "server-time", 16*time.Second), s.createWithIssuer(v1alpha1.IssuerAPI, "api", 0)
			start := time.Now()
			for _, resource := range []*v1alpha1.SottToken{local, serverTime, api} {
				s.wantReady(resource)
			}
			if s.acceptedBy(tenant)(s.getSecret("local")) == nil {
				t.Error("a Local token is accepted too, so this shows nothing")
			}
			s.wantRenewals("api", tenant, 2)
			s.delete(api)
			generated, clock := len(tenant.Requests(standin.GeneratePath)), len(tenant.Requests(standin.ServerInfoPath))
			if most := 2 + int(time.Since(start)/(6*time.Second)); generated > most || clock != 1 {
				t.Errorf("%d requests for tokens, and %d for the clock", generated, clock)
			}

			tenant.Behave(standin.Behaviour{Skew: skew, Fault: standin.Refusal(http.StatusInternalServerError, 950)})
			s.wantRenewals("server-time", tenant, 1)
			s.wantReady(serverTime)
			s.delete(serverTime)
		})
	}
}

func TestTheVendorsErrorIsInTheConditionAndTheTokenStays(t *testing.T) {
	s := parallelTest(t)
	tenant := s.addTenant(standin.Behaviour{})
	resource := s.createWithIssuer(v1alpha1.IssuerAPI, "signup", 0)
	s.wantReady(resource)
	before := s.wantSecret("signup", s.acceptedBy(tenant))
	for code, status := range map[int]int{902: http.StatusUnauthorized, 1206: http.StatusOK} {
		tenant.Behave(standin.Behaviour{Fault: standin.Refusal(status, code)})
		s.annotate(resource, v1alpha1.RenewRequestedAnnotation, fmt.Sprint(code))
		s.wantFailure(resource, "IssuerFailed", fmt.Sprint("error ", code), `Secret "loginradius"`)
		s.wantUnchanged(before)
	}
	tenant.Behave(standin.Behaviour{})
	s.wantReady(resource)

	// An additional secret cannot mint locally, but the API takes it.
	credentials := s.secretRef("loginradius")
	asked := len(tenant.Requests(standin.GeneratePath))
	s.edit(credentials, func() { credentials.Data["apiSecret"] = []byte(tenant.AdditionalSecret) })
	s.eventually(func() error {
		return expect(len(tenant.Requests(standin.GeneratePath)) > asked, "no new token was asked for")
	})
	s.waitForQuiet()
	s.wantReady(resource)
	s.wantSecret("signup", s.acceptedBy(tenant))
}

func TestASlowVendorDelaysNoLocalToken(t *testing.T) {
	s := parallelTest(t)
	slow := s.newNamespace(nil, "")
	tenant := slow.addTenant(standin.Behaviour{Fault: standin.Hang})
	// If each held one of the 16 workers for its 10s, these would take over 30s.
	for i := range 64 {
		slow.createWithIssuer([...]v1alpha1.Issuer{v1alpha1.IssuerAPI, v1alpha1.IssuerServerTime}[i%2], fmt.Sprint("slow-", i), 0)
	}
	s.eventually(func() error {
		return expect(len(tenant.Requests(standin.ServerInfoPath)) > 0, "the vendor was not asked")
	})
	s.issue(0)
	slow.wantFailure(testbed.SottToken(slow.ns, "slow-1", 0), "IssuerFailed", "none within 10s")
	_, err := slow.kubectl("", "delete", "sott", "--all", "--wait=false")
	s.must(err)
}

func TestARestartAsksTheVendorForNothingAndSurvivesItsAbsence(t *testing.T) {
	s := serialTest(t)
	const skew = -7 * time.Minute
	tenant := s.addTenant(standin.Behaviour{Skew: skew})
	api, serverTime := s.createWithIssuer(v1alpha1.IssuerAPI, "api", 0), s.createWithIssuer(v1alpha1.IssuerServerTime, "server-time", 0)
	s.wantReady(api)
	s.wantReady(serverTime)

	s.must(operator.stop())
	tenant.Behave(standin.Behaviour{Skew: skew, Fault: standin.Refusal(http.StatusInternalServerError, 950)})
	start := time.Now()
	s.must(operator.start())
	s.eventually(func() error { return expect(s.countRequests(start)["get secrets"] == 3, "the Secrets were not read") })
	s.waitForQuiet()
	if tokens, clock := len(tenant.Requests(standin.GeneratePath)), len(tenant.Requests(standin.ServerInfoPath)); tokens != 1 || clock != 1 {
		t.Errorf("%d requests for tokens, and %d for the clock", tokens, clock)
	}

	before := s.getSecret("server-time")
	s.annotate(serverTime, v1alpha1.RenewRequestedAnnotation, "now")
	after := s.wantSecret("server-time", renewedSince(before), s.acceptedBy(tenant))
	if end, _ := time.Parse(time.RFC3339, string(after.Data["expiresAt"])); time.Until(end) > 10*time.Minute+skew+2*time.Second {
		t.Errorf("the token ends at %v, so the offset was lost", end)
	}
}

func TestTheAPITakesWholeMinutes(t *testing.T) {
	parallelTest(t).wantAdmission("SottToken", map[string]string{
		`issuer: API`:                       "",
		`issuer: API, validity: 120s`:       "",
		`issuer: API, validity: 87600h`:     "",
		`issuer: ServerTime, validity: 90s`: "",
		`issuer: API, validity: 90s`:        "whole minutes",
		`issuer: API, validity: 1m500ms`:    "whole minutes",
		`issuer: API, validity: 1m0.0001s`:  "whole minutes",
		`issuer: API, validity: 1d`:         "write 10m",
		`issuer: api`:                       "Unsupported value",
	})
}
