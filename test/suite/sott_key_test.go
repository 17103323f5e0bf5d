package suite

import (
	"strings"
	"testing"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
	"github.com/sott-operator/sott-operator/test/standin"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// store replaces the API secret and the SOTT key in the credentials Secret. An empty value removes its key.
func (s sandbox) store(apiSecret, sottKey string) {
	s.Helper()
	secret := s.secretRef("loginradius")
	s.edit(secret, func() {
		for key, value := range map[string]string{"apiSecret": apiSecret, "sottKey": sottKey} {
			secret.Data[key] = []byte(value)
			if value == "" {
				delete(secret.Data, key)
			}
		}
	})
}

func TestReplacingTheSecretByItsKeyAndBackRewritesNothing(t *testing.T) {
	s := parallelTest(t)
	_, resource := s.setUpForReset(0)
	before := s.getSecret("signup")
	s.store("", testbed.SottKey)
	s.wantCondition(resource, "CredentialsVerified", "Unknown", "Unverified", "only a SOTT key", "apiSecret")
	s.wantReady(resource)
	s.wantUnchanged(before)
	s.store(testbed.APISecret, "")
	s.wantCondition(resource, "CredentialsVerified", "True", "Valid")
	s.wantUnchanged(before)

	s.store(testbed.APISecret, testbed.SottKey)
	s.edit(resource, func() { resource.Spec.VerifyCredentials = false })
	s.eventually(func() error {
		checks, _ := checksOf(s.runDoctor().Warnings, "loginradius")
		return expect(checks == "UnusedAPISecret", "doctor warns of %q", checks)
	})
	s.wantUnchanged(before)
	s.wantReady(s.createWithIssuer(v1alpha1.IssuerAPI, "asks", 0))
	if checks, _ := checksOf(s.runDoctor().Warnings, "loginradius"); checks != "" {
		t.Errorf("doctor warns of %s, although a resource sends the secret", checks)
	}
}

func TestWhatAKeyAloneCanAndCannotDo(t *testing.T) {
	s := parallelTest(t)
	tenant := s.addTenant(standin.Behaviour{})
	s.store("", testbed.SottKey)
	s.wantReady(s.createWithIssuer(v1alpha1.IssuerServerTime, "timed", 0))
	s.wantSecret("timed", s.acceptedBy(tenant))
	s.wantFailure(s.createWithIssuer(v1alpha1.IssuerAPI, "asks", 0), "CredentialsInvalid", "needs an apiSecret")

	for name, text := range map[string]string{"whole": testbed.SottKey, "digits": testbed.SottKey[9:]} {
		pasted := testbed.SottToken(s.ns, name, 0, v1alpha1.Target{Templates: map[string]string{"env": "A=" + text}})
		s.create(pasted)
		s.wantStalled(pasted, "CredentialsInvalid", "A SOTT key is written out")
		s.wantGone(s.secretRef(name))
		s.delete(pasted)
	}
}

func TestAKeyOfAnotherSecretMintsButIsNotReady(t *testing.T) {
	s := parallelTest(t)
	resource := s.issue(0)
	key, err := loginradius.DeriveKey(newAPISecret)
	s.must(err)
	minter, err := loginradius.NewMinter(testbed.APIKey, newAPISecret)
	s.must(err)
	s.store(testbed.APISecret, key.Reveal())
	s.wantFailure(resource, "CredentialsInvalid", "half-done reset")
	s.wantSecret("signup", mintedBy(minter))
	s.store("", key.Reveal())
	s.wantReady(resource)
}

func TestTheSecretInPlaceOfTheAPIKeyIsRefusedBesideItsKey(t *testing.T) {
	s := parallelTest(t)
	secret := testbed.KeyOnlyCredentials(s.ns)
	secret.Data["apiKey"] = []byte(testbed.APISecret)
	resource := testbed.SottToken(s.ns, "signup", 0)
	s.create(secret, resource)
	s.wantFailure(resource, "CredentialsInvalid", "is the API secret")
	s.wantGone(s.secretRef("signup"))
}

func TestTheKeyCanBeRenamedButNotShownAsTheAPIKey(t *testing.T) {
	s := parallelTest(t)
	refusals := map[string]string{}
	for keys, want := range map[string]string{
		"sottKey: KEY":                "",
		"apiSecret: sottKey":          "",
		"apiKey: sottKey":             "holds the SOTT key",
		"apiKey: KEY, sottKey: KEY":   "holds the SOTT key",
		"sottKey: apiSecret":          "holds the API secret",
		"sottKey: " + testbed.SottKey: "written out here",
	} {
		refusals["credentialsRef: {name: a, keys: {"+keys+"}}"] = want
	}
	s.wantAdmission("SottToken", refusals)

	secret := testbed.Credentials(s.ns)
	secret.Data = map[string][]byte{"apiKey": []byte(testbed.APIKey), "KEY": []byte(strings.ToUpper(testbed.SottKey))}
	resource := testbed.SottToken(s.ns, "signup", 0)
	resource.Spec.CredentialsRef.Keys.SottKey = "KEY"
	s.create(secret, resource)
	s.wantToken("signup")
}
