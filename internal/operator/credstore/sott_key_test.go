package credstore

import (
	"strings"
	"testing"
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

// storeKey writes the user's Secret with the SOTT key of one API secret, and with another API secret beside it.
func (u *testUser) storeKey(derivedFrom, beside string) {
	key, err := loginradius.DeriveKey(derivedFrom)
	if err != nil {
		u.Fatal(err)
	}
	u.storeSecret(beside)
	u.secrets[u.secretName()].Data["sottKey"] = []byte(key.Reveal())
}

func TestEachCombinationOfKeyAndSecret(t *testing.T) {
	for name, c := range map[string]struct {
		derivedFrom, beside string
		verifies            bool
		want                string
		secretIsUnused      bool
	}{
		"the key only":              {"secret", "", false, "Ready", false},
		"the key only, verified":    {"secret", "", true, "Unknown Unverified Ready", false},
		"both":                      {"secret", "secret", false, "Ready", true},
		"both, verified":            {"secret", "secret", true, "True Valid Ready", false},
		"they differ":               {"secret", "secret-2", false, "CredentialsInvalid", false},
		"an additional secret":      {"secret", "secret-2", true, "True Valid Ready", false},
		"a key of an earlier reset": {"old", "secret", true, "False WrongSottKey CredentialsRejected", false},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				u := w.newUser("a")
				u.resource.Spec.VerifyCredentials = c.verifies
				u.storeKey(c.derivedFrom, c.beside)
				u.want(onePoll, c.beside+" "+c.want)
				if got := u.verdict().APISecretUnused; got != c.secretIsUnused {
					t.Errorf("APISecretUnused is %v", got)
				}
				if c.beside == "" && w.checks() > 0 {
					t.Error("the vendor was asked")
				}
			})
		})
	}
}

func TestTheOwnerCanEndAHold(t *testing.T) {
	for want, end := range map[string]func(*testUser){
		"new False WrongSecret CredentialsRejected": func(u *testUser) {
			u.storeSecret("new", v1alpha1.EndHoldAnnotation, "")
		},
		" Unknown Unverified Ready": func(u *testUser) { u.storeKey("new", "") },
	} {
		inWorld(t, func(w *world) {
			u := w.newVerifier("a", "secret")
			u.want(onePoll, "secret True Valid Ready")
			u.storeSecret("new")
			u.want(onePoll, "secret False AwaitingVendor Ready")
			u.writeStatus()
			end(u)
			u.want(0, want)

			u.storeSecret("new")
			u.want(time.Minute, "new False WrongSecret CredentialsRejected", "new")
			if held, _ := w.store.DerivedKeys(); held != 1 {
				t.Errorf("%d keys are in memory after %q", held, strings.TrimSpace(want))
			}
		})
	}
}
