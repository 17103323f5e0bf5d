package suite

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
	"github.com/sott-operator/sott-operator/pkg/reserve"
	"github.com/sott-operator/sott-operator/test/standin"
	"github.com/sott-operator/sott-operator/test/testbed"
)

const newAPISecret = "ffffffff-bbbb-4ccc-8ddd-eeeeeeeeeeee"

// createVerifying creates a SottToken with spec.verifyCredentials set, after applying change to its spec.
func (s sandbox) createVerifying(
	name string, validity time.Duration, change func(*v1alpha1.SottTokenSpec),
) *v1alpha1.SottToken {
	s.Helper()
	resource := testbed.SottToken(s.ns, name, validity)
	resource.Spec.VerifyCredentials = true
	change(&resource.Spec)
	s.create(resource)
	return resource
}

// keepSpec is a change that leaves the spec as it is.
func keepSpec(*v1alpha1.SottTokenSpec) {}

func (s sandbox) setAPISecret(secret string) {
	s.Helper()
	credentials := s.secretRef("loginradius")
	s.edit(credentials, func() { credentials.Data["apiSecret"] = []byte(secret) })
}

// wantTokenFromNewSecret waits until the target's token was minted with newAPISecret.
// The status can report that the vendor refuses that secret a moment before the target is written.
func (s sandbox) wantTokenFromNewSecret(tenant *standin.Tenant) {
	s.Helper()
	minter, err := loginradius.NewMinter(tenant.APIKey, newAPISecret)
	s.must(err)
	s.wantSecret("signup", mintedBy(minter))
}

// register signs up at the stand-in with the token of the Secret "signup", and with the current token of its reserve.
func (s sandbox) register(tenant *standin.Tenant) error {
	secret := s.getSecret("signup")
	stored, err := reserve.Parse(secret.Data[reserve.FileName])
	s.must(err)
	if err := s.acceptedBy(tenant)(secret); err != nil {
		return err
	}
	return vendor.Register(s.Context(), tenant.APIKey, stored.At(time.Now()).Token)
}

// keepRegistering registers again and again until the check passes. It fails the test if any registration fails.
func (s sandbox) keepRegistering(tenant *standin.Tenant, until func() error) {
	s.Helper()
	s.eventually(func() error {
		s.must(s.register(tenant))
		return until()
	})
}

// verifiedAs returns a check that the resource's CredentialsVerified condition has that reason.
func (s sandbox) verifiedAs(resource *v1alpha1.SottToken, reason string) func() error {
	return func() error {
		s.must(reload(s, resource))
		got := meta.FindStatusCondition(resource.Status.Conditions, "CredentialsVerified")
		return expect(got != nil && got.Reason == reason, "CredentialsVerified is %+v, not %s", got, reason)
	}
}

// setUpForReset prepares a test in which the tenant resets its API secret. It creates the tenant and a resource
// with a reserve, and waits until the resource is Ready and its credentials are verified.
func (s sandbox) setUpForReset(validity time.Duration) (*standin.Tenant, *v1alpha1.SottToken) {
	s.Helper()
	tenant := s.addTenant(standin.Behaviour{})
	resource := s.createVerifying("signup", validity, func(spec *v1alpha1.SottTokenSpec) {
		spec.Reserve = durationOf(time.Hour)
	})
	s.wantCondition(resource, "CredentialsVerified", "True", "Valid")
	s.wantReady(resource)
	return tenant, resource
}

func TestAResetInWhichTheOldSecretWorksUntilTheSwitch(t *testing.T) {
	s := parallelTest(t)
	tenant, resource := s.setUpForReset(20 * time.Second)
	defer s.delete(resource)
	s.setAPISecret(newAPISecret)
	s.keepRegistering(tenant, s.verifiedAs(resource, "AwaitingVendor"))
	held := s.getSecret("signup")
	s.keepRegistering(tenant, func() error { return renewedSince(held)(s.getSecret("signup")) })
	s.wantReady(resource)

	tenant.Behave(standin.Behaviour{Secrets: []string{newAPISecret}})
	s.eventually(func() error { return s.register(tenant) })
	s.keepRegistering(tenant, s.verifiedAs(resource, "Valid"))
}

func TestAResetInWhichBothSecretsWorkForAWhile(t *testing.T) {
	s := parallelTest(t)
	tenant, resource := s.setUpForReset(0)
	tenant.Behave(standin.Behaviour{Secrets: []string{testbed.APISecret, newAPISecret}})
	s.setAPISecret(newAPISecret)
	s.keepRegistering(tenant, s.verifiedAs(resource, "AwaitingVendor"))
	tenant.Behave(standin.Behaviour{Secrets: []string{newAPISecret, testbed.APISecret}})
	s.keepRegistering(tenant, s.verifiedAs(resource, "Valid"))
	tenant.Behave(standin.Behaviour{Secrets: []string{newAPISecret}})
	s.must(s.register(tenant))
}

func TestAResetInWhichTheOldSecretDiesAtOnce(t *testing.T) {
	s := parallelTest(t)
	tenant, resource := s.setUpForReset(0)
	tenant.Behave(standin.Behaviour{Secrets: []string{"neither"}})
	s.setAPISecret(newAPISecret)
	s.eventually(s.verifiedAs(resource, "WrongSecret"))
	s.wantFailure(resource, "CredentialsRejected", `Secret "loginradius"`, "error 902", "20 minutes")
	s.wantMetrics(func(m map[string]float64) bool {
		const series = `sott_token_credentials_verified{kind="SottToken",name="signup",namespace=%q}`
		value, present := m[fmt.Sprintf(series, s.ns)]
		return present && value == 0
	})

	// The operator keeps minting after a rejection, so the token works as soon as the vendor accepts the new secret.
	s.wantTokenFromNewSecret(tenant)
	tenant.Behave(standin.Behaviour{Secrets: []string{newAPISecret}})
	s.keepRegistering(tenant, s.verifiedAs(resource, "Valid"))
	s.wantReady(resource)

	s.edit(resource, func() { resource.Spec.VerifyCredentials = false })
	s.wantReady(resource)
	if meta.FindStatusCondition(resource.Status.Conditions, "CredentialsVerified") != nil {
		t.Error("the condition outlasts the field")
	}
}

// The previous API secret of a hold is kept only in memory, so the hold ends when another process becomes the leader.
func TestANewLeaderHasOnlyTheStoredSecretAndSaysSo(t *testing.T) {
	s := serialTest(t)
	tenant, resource := s.setUpForReset(0)
	s.setAPISecret(newAPISecret)
	s.keepRegistering(tenant, s.verifiedAs(resource, "AwaitingVendor"))
	next, err := operator.startAnother(
		"--leader-elect", "--leader-election-namespace=sott-system", "--loginradius-api-url="+vendor.URL)
	s.must(err)
	defer func() { s.must(next.Stop()) }()
	s.must(operator.stop())
	s.wantFailure(resource, "CredentialsRejected")
	s.wantTokenFromNewSecret(tenant)
	tenant.Behave(standin.Behaviour{Secrets: []string{newAPISecret}})
	s.keepRegistering(tenant, s.verifiedAs(resource, "Valid"))
}

func TestAVendorThatWillNotSayStopsNoToken(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]http.HandlerFunc{
		"slow": standin.Hang,
		"429":  standin.Refusal(http.StatusTooManyRequests, 0),
		"down": func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
	} {
		t.Run(name, func(t *testing.T) {
			s := parallelTest(t)
			tenant := s.addTenant(standin.Behaviour{Fault: fault})
			resource := s.createVerifying("signup", 16*time.Second, keepSpec)
			defer s.delete(resource)
			s.wantCondition(resource, "CredentialsVerified", "Unknown", "Unverified")
			s.wantRenewals("signup", tenant, 2)
			s.wantReady(resource)
		})
	}
}

func TestAThousandResourcesThatShareCredentialsCostOneCheck(t *testing.T) {
	s := serialTest(t)
	tenant := s.addTenant(standin.Behaviour{})
	for i := range 1000 {
		s.createVerifying(fmt.Sprint("token-", i), time.Hour, keepSpec)
	}
	s.must(testbed.Until(t.Context(), 3*time.Minute, func() error {
		time.Sleep(time.Second)
		const statuses = `jsonpath={.items[*].status.conditions[?(@.type=="CredentialsVerified")].status}`
		out, err := s.kubectl("", "get", "sott", "-o", statuses)
		return expect(strings.Count(out, "True") == 1000, "%d are verified (%v)", strings.Count(out, "True"), err)
	}))
	clock := len(tenant.Requests(standin.ServerInfoPath))
	tokens := len(tenant.Requests(standin.GeneratePath))
	if clock != 1 || tokens != 1 {
		t.Errorf("%d requests for the clock, and %d for a token", clock, tokens)
	}
	// Stop the operator and delete the resources, or their queued Events would delay the other tests.
	s.must(operator.stop())
	s.must(errors.Join(
		cluster.Client.DeleteAllOf(t.Context(), &v1alpha1.SottToken{}, client.InNamespace(s.ns)),
		cluster.Client.DeleteAllOf(t.Context(), s.secretRef(""), client.InNamespace(s.ns)),
	))
}

func TestAnErrorNamesTheFieldThatItCallsFor(t *testing.T) {
	s := parallelTest(t)
	tenant := s.addTenant(standin.Behaviour{RequireSigning: true, Region: "eu", Skew: time.Hour})
	resource := s.createVerifying("signup", 0, func(spec *v1alpha1.SottTokenSpec) { spec.Issuer = v1alpha1.IssuerAPI })
	s.wantFailure(resource, "CredentialsRejected", "spec.region")
	s.edit(resource, func() { resource.Spec.Region = "eu" })
	s.wantCondition(resource, "CredentialsVerified", "Unknown", "Unverified", "spec.signRequests")
	s.edit(resource, func() { resource.Spec.SignRequests = true })
	s.wantCondition(resource, "CredentialsVerified", "True", "Valid")
	s.wantReady(resource)
	s.wantSecret("signup", s.acceptedBy(tenant))
	s.wantAdmission("SottToken", map[string]string{`region: "https://eu.example.com"`: "not an address"})
}

func TestAVonageApplicationGetsItsKindOfToken(t *testing.T) {
	s := parallelTest(t)
	key, text := standin.NewKey(2048)
	credentials := s.secretRef("vonage")
	credentials.StringData = map[string]string{
		"apiKey":    testbed.APIKey,
		"apiSecret": strings.ReplaceAll(text, "\n", "\r\n"),
	}
	resource := &v1alpha1.OpenTokToken{ObjectMeta: metav1.ObjectMeta{Namespace: s.ns, Name: "lobby"}}
	resource.Spec.CredentialsRef.Name = "vonage"
	resource.Spec.SessionID = standin.SessionID(testbed.APIKey, "lobby")
	s.create(credentials, resource)
	s.wantReady(resource)
	before := s.wantSecret("lobby", func(secret *corev1.Secret) error {
		claims, err := standin.ApplicationClaims(string(secret.Data["token"]), &key.PublicKey, time.Now())
		matches := err == nil && claims.SessionID == resource.Spec.SessionID && claims.ApplicationID == testbed.APIKey
		return expect(matches, "got %+v, %v", claims, err)
	})

	for says, secret := range map[string]string{
		"not a private key": openTokSecret,
		"cut off":           text[:900],
		"public key":        strings.ReplaceAll(text, "PRIVATE", "PUBLIC"),
	} {
		s.edit(credentials, func() { credentials.Data["apiSecret"] = []byte(secret) })
		s.wantFailure(resource, "CredentialsInvalid", says)
	}
	s.edit(credentials, func() { credentials.Data["apiSecret"] = []byte(text) })
	s.wantReady(resource)
	s.edit(resource, func() { resource.Spec.Format = "T1" })
	s.wantFailure(resource, "CredentialsInvalid", "no T1 tokens")
	s.wantUnchanged(before)
}
