package credstore

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/standin"
)

// startHold returns a user that asks for checks and one that does not. Both are in a hold on the API secret "secret".
func startHold(w *world) (verifier, other *testUser) {
	verifier = w.newVerifier("web", "secret")
	other = w.newUser("web")
	other.register()
	verifier.want(time.Minute, "secret True Valid Ready")
	verifier.storeSecret("new")
	other.want(time.Minute, "secret Ready", "secret")
	verifier.want(0, "secret False AwaitingVendor Ready")
	return verifier, other
}

func TestEachUserJudgesTheSharedAnswersForItself(t *testing.T) {
	issuerIs := func(value v1alpha1.Issuer) func(*v1alpha1.SottTokenSpec) {
		return func(spec *v1alpha1.SottTokenSpec) { spec.Issuer = value }
	}
	local := issuerIs(v1alpha1.IssuerLocal)
	for name, c := range map[string]struct {
		secret string
		skew   time.Duration
		change func(*v1alpha1.SottTokenSpec)
		want   string
	}{
		"a mistyped secret":             {"wrong", 0, local, "wrong CredentialsRejected"},
		"a mistyped secret, ServerTime": {"wrong", 0, issuerIs(v1alpha1.IssuerServerTime), "wrong CredentialsRejected"},
		"a mistyped secret, API":        {"wrong", 0, issuerIs(v1alpha1.IssuerAPI), "wrong CredentialsRejected"},
		"a mistyped secret, other region": {
			"wrong", 0, func(spec *v1alpha1.SottTokenSpec) { spec.Region = "eu" }, "wrong Ready",
		},
		"an additional secret":      {"secret-2", 0, local, "secret-2 CredentialsRejected"},
		"an additional secret, API": {"secret-2", 0, issuerIs(v1alpha1.IssuerAPI), "secret-2 Ready"},
		"a skew":                    {"secret", -5 * time.Minute, local, "secret CredentialsRejected"},
		"a skew, ServerTime":        {"secret", -5 * time.Minute, issuerIs(v1alpha1.IssuerServerTime), "secret Ready"},
		"a skew within the backdate": {
			"secret", -5 * time.Minute,
			func(spec *v1alpha1.SottTokenSpec) { spec.Backdate = &metav1.Duration{Duration: time.Hour} },
			"secret Ready",
		},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				w.Behave(standin.Behaviour{Skew: c.skew})
				w.newVerifier("web", c.secret).register()
				other := w.newUser("web")
				c.change(&other.resource.Spec)
				other.want(time.Minute, c.want)
			})
		})
	}
}

func TestAHoldSurvivesWhatHappensToAnyOneOfItsUsers(t *testing.T) {
	changes := map[string]func(*testUser){
		"edited":  func(u *testUser) { u.resource.Spec.Issuer = v1alpha1.IssuerAPI },
		"signing": func(u *testUser) { u.resource.Spec.SignRequests = true },
		"deleted and created again": func(u *testUser) {
			u.release()
			time.Sleep(10 * time.Minute)
			u.resource.UID += "-2"
		},
		"replaced": func(u *testUser) { u.resource.UID += "-2" },
	}
	for name, change := range changes {
		for _, who := range []int{0, 1} {
			t.Run(fmt.Sprint(name, " ", who), func(t *testing.T) {
				inWorld(t, func(w *world) {
					verifier, other := startHold(w)
					change([]*testUser{verifier, other}[who])
					verifier.want(time.Hour, "secret False AwaitingVendor Ready", "secret")
					other.want(0, "secret Ready")
					w.Behave(standin.Behaviour{Secrets: []string{"new"}})
					other.want(onePoll, "new Ready")
				})
			})
		}
	}
}

func TestUsersShareAHoldWhetherOrNotTheyWriteOutTheDefaultKey(t *testing.T) {
	inWorld(t, func(w *world) {
		verifier := w.newVerifier("web", "secret")
		other := w.newUser("web")
		other.resource.Spec.CredentialsRef.Keys.SottKey = "sottKey"
		other.register()
		verifier.want(time.Minute, "secret True Valid Ready")
		verifier.storeSecret("new")
		other.want(time.Minute, "secret Ready", "secret")
	})
}

func TestTheAnswersGoWithTheLastUserThatAsks(t *testing.T) {
	t.Run("a refusal", func(t *testing.T) {
		inWorld(t, func(w *world) {
			verifier := w.newVerifier("web", "wrong")
			verifier.register()
			other := w.newUser("web")
			other.want(time.Minute, "wrong CredentialsRejected")
			other.writeStatus()
			verifier.release()
			other.want(0, "wrong Ready")
		})
	})
	t.Run("a hold", func(t *testing.T) {
		inWorld(t, func(w *world) {
			verifier, other := startHold(w)
			verifier.release()
			checks := w.checks()
			other.want(maxUnconfirmedHold-onePoll, "secret Ready", "secret")
			other.want(onePoll, "new Ready")
			if w.checks() != checks {
				w.Error("the vendor was asked although no user asks for that")
			}
		})
	})
}

func TestARefusalInOneStatusAppliesToEveryUserAfterARestart(t *testing.T) {
	inWorld(t, func(w *world) {
		verifier := w.newVerifier("web", "wrong")
		verifier.want(time.Minute, "wrong False WrongSecret CredentialsRejected")
		verifier.writeStatus()
		w.Behave(standin.Behaviour{Fault: standin.Hang})
		w.store.ReleaseAll()
		verifier.register()
		w.newUser("web").want(0, "wrong CredentialsRejected")
	})
}

func TestACheckIsSignedIfAnyUserSignsAndSentPlainOnlyIfThatGetsNoAnswer(t *testing.T) {
	unsupported := func(w http.ResponseWriter, r *http.Request) {
		code := 902
		if r.Header.Get("Digest") != "" {
			code = 923
		}
		standin.Refusal(http.StatusBadRequest, code)(w, r)
	}
	for want, c := range map[string]struct {
		behave standin.Behaviour
		checks int
	}{
		"secret True Valid Ready":                      {standin.Behaviour{RequireSigning: true}, 1},
		"secret False WrongSecret CredentialsRejected": {standin.Behaviour{GenerateFault: unsupported}, 2},
	} {
		inWorld(t, func(w *world) {
			w.Behave(c.behave)
			signing := w.newVerifier("web", "secret")
			signing.resource.Spec.SignRequests = true
			signing.register()
			w.newVerifier("web", "secret").want(5*time.Second, want)
			if w.checks() != c.checks {
				w.Errorf("%d checks, not %d", w.checks(), c.checks)
			}
		})
	}
}

// The API key is public, so any namespace can have requests sent with it.
func TestOneNamespacesChecksDoNotHoldUpAnothers(t *testing.T) {
	inWorld(t, func(w *world) {
		for i := range 40 {
			u := w.newUser("eager")
			u.resource.Spec.VerifyCredentials = true
			u.resource.Spec.CredentialsRef.Name = fmt.Sprint("secret-", i)
			u.storeSecret("wrong")
			u.snapshot()
		}
		w.newVerifier("owner", "secret").want(3*time.Second, "secret True Valid Ready")
	})
}
