package suite

import (
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/standin"
	"github.com/sott-operator/sott-operator/test/testbed"
)

var badGateway = standin.Behaviour{Fault: standin.Refusal(http.StatusBadGateway, 0)}

// wantStillNotReady makes the vendor fail, calls meanwhile, and waits until the operator has asked the vendor again.
// It then checks that the resource is still not Ready.
func (s sandbox) wantStillNotReady(resource *v1alpha1.SottToken, tenant *standin.Tenant, meanwhile func()) {
	s.Helper()
	tenant.Behave(badGateway)
	asked := len(tenant.Requests(standin.ServerInfoPath))
	meanwhile()
	s.eventually(func() error {
		return expect(len(tenant.Requests(standin.ServerInfoPath)) > asked, "the vendor was not asked again")
	})
	s.waitForQuiet()
	s.must(reload(s, resource))
	if meta.IsStatusConditionTrue(resource.Status.Conditions, v1alpha1.ConditionReady) {
		s.Errorf("it is Ready: %+v", resource.Status.Conditions)
	}
}

// Once the vendor has refused the credentials, an outage of the vendor must not make the resource Ready again.
func TestARefusalStandsWhileTheVendorCannotBeAsked(t *testing.T) {
	t.Parallel()
	wrongSecret := standin.Behaviour{Secrets: []string{"another"}}
	nothing := func(sandbox, *v1alpha1.SottToken) {}
	for name, c := range map[string]struct {
		refusal   standin.Behaviour
		meanwhile func(sandbox, *v1alpha1.SottToken)
	}{
		"of the secret": {wrongSecret, nothing},
		"of the key":    {standin.Behaviour{Region: "eu"}, nothing},
		"of the clock":  {standin.Behaviour{Skew: time.Hour}, nothing},
		"as additional": {standin.Behaviour{Secrets: []string{"primary", testbed.APISecret}}, nothing},
		"and requests are signed from now on": {wrongSecret, func(s sandbox, resource *v1alpha1.SottToken) {
			s.edit(resource, func() { resource.Spec.SignRequests = true })
		}},
		"and the secret is replaced and put back": {wrongSecret, func(s sandbox, resource *v1alpha1.SottToken) {
			s.setAPISecret(newAPISecret)
			s.wantReady(resource)
			s.setAPISecret(testbed.APISecret)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			s := parallelTest(t)
			tenant := s.addTenant(c.refusal)
			resource := s.createVerifying("signup", 0, keepSpec)
			s.wantFailure(resource, "CredentialsRejected")
			s.wantStillNotReady(resource, tenant, func() { c.meanwhile(s, resource) })
			s.delete(resource)
		})
	}
}

func TestARefusalOutlastsARestart(t *testing.T) {
	s := serialTest(t)
	tenant := s.addTenant(standin.Behaviour{Secrets: []string{"another"}})
	resource := s.createVerifying("signup", 0, keepSpec)
	s.wantFailure(resource, "CredentialsRejected")
	s.must(operator.stop())
	s.wantStillNotReady(resource, tenant, func() { s.must(operator.start()) })

	s.setAPISecret(newAPISecret)
	s.wantCondition(resource, "CredentialsVerified", "Unknown", "Unverified")
	s.wantReady(resource)
	s.delete(resource)
}

func TestARefusalAtARenewalIsNotForgotten(t *testing.T) {
	s := parallelTest(t)
	tenant := s.addTenant(standin.Behaviour{})
	resource := s.createVerifying("signup", 0, func(spec *v1alpha1.SottTokenSpec) { spec.Issuer = v1alpha1.IssuerAPI })
	s.wantCondition(resource, "CredentialsVerified", "True", "Valid")
	s.wantReady(resource)

	tenant.Behave(standin.Behaviour{Secrets: []string{"another"}})
	s.annotate(resource, v1alpha1.RenewRequestedAnnotation, "now")
	s.wantCondition(resource, "CredentialsVerified", "False", "WrongSecret")
	s.annotate(resource, v1alpha1.RenewRequestedAnnotation, "")
	s.edit(resource, func() { resource.Spec.VerifyCredentials = false })
	s.wantFailure(resource, "IssuerFailed", "error 902")
	tenant.Behave(standin.Behaviour{})
	s.wantReady(resource)
}

func TestSigningThatIsNotEnabledIsNotTakenForAWrongSecret(t *testing.T) {
	s := parallelTest(t)
	s.addTenant(standin.Behaviour{GenerateFault: standin.Refusal(http.StatusBadRequest, 923)})
	resource := s.createVerifying("signup", 0, func(spec *v1alpha1.SottTokenSpec) { spec.SignRequests = true })
	s.wantCondition(resource, "CredentialsVerified", "Unknown", "Unverified", "error 923", "support to enable signing")
	s.wantReady(resource)
	s.delete(resource)
}

func TestSafeToMountGoesByWhatTheSecretHolds(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		arrange      func(sandbox, *v1alpha1.SottToken)
		reason, says string
	}{
		"no room for the reserve": {func(s sandbox, resource *v1alpha1.SottToken) {
			resource.Spec.Validity = durationOf(20 * time.Second)
			resource.Spec.Reserve = durationOf(2 * time.Hour)
			full := s.foreignSecret("signup", resource)
			full.Data["theirs"] = []byte(strings.Repeat("x", 1_000_000))
			s.create(testbed.Credentials(s.ns), full)
		}, "MarginTooSmall", "has no reserve"},
		"the vendor gives a short token": {func(s sandbox, resource *v1alpha1.SottToken) {
			resource.Spec.Issuer = v1alpha1.IssuerAPI
			s.addTenant(standin.Behaviour{Validity: time.Minute})
		}, "MarginTooSmall", "shorter than spec.validity"},
		"no credentials": {func(sandbox, *v1alpha1.SottToken) {}, "NoValidToken", "/signup"},
		"someone else's Secret": {func(s sandbox, _ *v1alpha1.SottToken) {
			s.create(testbed.Credentials(s.ns), s.foreignSecret("signup", nil))
		}, "NoValidToken", "/signup"},
		"a short validity": {func(s sandbox, resource *v1alpha1.SottToken) {
			resource.Spec.Validity = durationOf(time.Minute)
			s.create(testbed.Credentials(s.ns))
		}, "MarginTooSmall", "spec.reserve"},
	} {
		t.Run(name, func(t *testing.T) {
			s := parallelTest(t)
			resource := testbed.SottToken(s.ns, "signup", 0)
			c.arrange(s, resource)
			s.create(resource)
			s.wantCondition(resource, "SafeToMount", "False", c.reason, c.says)
			table, err := s.kubectl("", "get", "sott", "-o", "wide")
			s.must(err)
			if !regexp.MustCompile(`(?s)SAFETOMOUNT +MESSAGE.*\d+[sm] +False +\S`).MatchString(table) {
				t.Error(table)
			}
			s.delete(resource)
		})
	}
	t.Run("suspended", func(t *testing.T) {
		s := parallelTest(t)
		resource := s.issue(0)
		s.edit(resource, func() { resource.Spec.Suspend = true })
		s.wantCondition(resource, "SafeToMount", "False", "RenewalSuspended", "spec.suspend")
	})
}
