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

// addTenant adds a tenant for this namespace to the stand-in, and creates the credentials Secret for it.
func (s sandbox) addTenant(behave standin.Behaviour) *standin.Tenant {
	s.Helper()
	tenant := vendor.AddTenant("key-of-"+s.ns, testbed.APISecret)
	tenant.Behave(behave)
	secret := testbed.Credentials(s.ns)
	secret.Data["apiKey"] = []byte(tenant.APIKey)
	s.create(secret)
	return tenant
}

// createWithIssuer creates a SottToken with that issuer. It does not wait for the token.
func (s sandbox) createWithIssuer(issuer v1alpha1.Issuer, name string, validity time.Duration) *v1alpha1.SottToken {
	s.Helper()
	resource := testbed.SottToken(s.ns, name, validity)
	resource.Spec.Issuer = issuer
	s.create(resource)
	return resource
}

// acceptedBy returns a check that the stand-in accepts a Secret's token for a registration with that tenant.
func (s sandbox) acceptedBy(tenant *standin.Tenant) func(*corev1.Secret) error {
	return func(secret *corev1.Secret) error {
		return vendor.Register(s.Context(), tenant.APIKey, string(secret.Data["token"]))
	}
}

// wantRenewals waits for that many renewals of a Secret. Each time that it reads the Secret, it registers with
// the token, and fails the test if the stand-in refuses it.
func (s sandbox) wantRenewals(name string, tenant *standin.Tenant, renewals int) {
	s.Helper()
	for range renewals {
		old := s.getSecret(name)
		mustBeAccepted := func(secret *corev1.Secret) error {
			s.must(s.acceptedBy(tenant)(secret))
			return nil
		}
		s.wantSecret(name, mustBeAccepted, renewedSince(old))
	}
}

func TestTokensFollowAVendorClockThatIsMinutesOff(t *testing.T) {
	t.Parallel()
	for _, skew := range []time.Duration{7 * time.Minute, -7 * time.Minute} {
		t.Run(skew.String(), func(t *testing.T) {
			s := parallelTest(t)
			// The vendor's API gives a shorter validity than requested. Renewals must follow the validity given.
			tenant := s.addTenant(standin.Behaviour{Skew: skew, Validity: 16 * time.Second})
			local := s.createWithIssuer(v1alpha1.IssuerLocal, "local", 5*time.Minute)
			serverTime := s.createWithIssuer(v1alpha1.IssuerServerTime, "server-time", 16*time.Second)
			api := s.createWithIssuer(v1alpha1.IssuerAPI, "api", 0)
			start := time.Now()
			for _, resource := range []*v1alpha1.SottToken{local, serverTime, api} {
				s.wantReady(resource)
			}
			if s.acceptedBy(tenant)(s.getSecret("local")) == nil {
				t.Error("a Local token is accepted too, so this shows nothing")
			}
			s.wantRenewals("api", tenant, 2)
			s.delete(api)
			generated := len(tenant.Requests(standin.GeneratePath))
			clock := len(tenant.Requests(standin.ServerInfoPath))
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

func TestARestartAsksTheVendorForNothingAndSurvivesItsAbsence(t *testing.T) {
	s := serialTest(t)
	const skew = -7 * time.Minute
	tenant := s.addTenant(standin.Behaviour{Skew: skew})
	api := s.createWithIssuer(v1alpha1.IssuerAPI, "api", 0)
	serverTime := s.createWithIssuer(v1alpha1.IssuerServerTime, "server-time", 0)
	s.wantReady(api)
	s.wantReady(serverTime)

	s.must(operator.stop())
	tenant.Behave(standin.Behaviour{Skew: skew, Fault: standin.Refusal(http.StatusInternalServerError, 950)})
	start := time.Now()
	s.must(operator.start())
	s.eventually(func() error {
		return expect(s.countRequests(start)["get secrets"] == 3, "the Secrets were not read")
	})
	s.waitForQuiet()
	tokens := len(tenant.Requests(standin.GeneratePath))
	clock := len(tenant.Requests(standin.ServerInfoPath))
	if tokens != 1 || clock != 1 {
		t.Errorf("%d requests for tokens, and %d for the clock", tokens, clock)
	}

	before := s.getSecret("server-time")
	s.annotate(serverTime, v1alpha1.RenewRequestedAnnotation, "now")
	after := s.wantSecret("server-time", renewedSince(before), s.acceptedBy(tenant))
	end, _ := time.Parse(time.RFC3339, string(after.Data["expiresAt"]))
	if time.Until(end) > 10*time.Minute+skew+2*time.Second {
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
