package credstore

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/test/standin"
)

// No earlier API secret was verified, so none of these cases has a hold.
func TestWhatTheVendorSaysOfCredentialsThatHaveNoPast(t *testing.T) {
	refusal := func(status, code int) standin.Behaviour {
		return standin.Behaviour{GenerateFault: standin.Refusal(status, code)}
	}
	for _, c := range []struct {
		secret string
		issuer v1alpha1.Issuer
		behave standin.Behaviour
		want   string
	}{
		{"secret", "", standin.Behaviour{}, "True Valid Ready"},
		{"wrong", "", standin.Behaviour{}, "False WrongSecret CredentialsRejected"},
		{"secret", "", standin.Behaviour{Region: "eu"}, "False WrongKey CredentialsRejected"},
		{"secret-2", "", standin.Behaviour{}, "False AdditionalSecret CredentialsRejected"},
		{"secret-2", v1alpha1.IssuerServerTime, standin.Behaviour{}, "False AdditionalSecret CredentialsRejected"},
		{"secret-2", v1alpha1.IssuerAPI, standin.Behaviour{}, "True Valid Ready"},
		{"secret", "", standin.Behaviour{Skew: -45 * time.Second}, "True Valid Ready"},
		{"secret", "", standin.Behaviour{Skew: -2 * time.Minute}, "False ClockSkew CredentialsRejected"},
		{"secret", "", standin.Behaviour{Skew: 6 * time.Minute}, "False ClockSkew CredentialsRejected"},
		{"secret", v1alpha1.IssuerServerTime, standin.Behaviour{Skew: time.Hour}, "True Valid Ready"},
		{"wrong", "", standin.Behaviour{Fault: standin.Hang}, "Unknown Unverified Ready"},
		{"wrong", "", refusal(http.StatusTooManyRequests, 0), "Unknown Unverified Ready"},
		{"wrong", "", refusal(http.StatusForbidden, 1206), "Unknown Unverified Ready"},
		{"wrong", "", standin.Behaviour{RequireSigning: true}, "Unknown Unverified Ready"},
	} {
		inWorld(t, func(w *world) {
			w.Behave(c.behave)
			u := w.newVerifier("web", c.secret)
			u.resource.Spec.Issuer = c.issuer
			u.want(time.Minute, c.secret+" "+c.want, c.secret)
		})
	}
}

// The API key may really be the API secret, so it must not reach pods while the vendor can still say so.
func TestANewAPIKeyIsWithheldForAsLongAsTheVendorMayTakeToAnswer(t *testing.T) {
	const vendorTimeout = 10 * time.Second
	for _, delay := range []time.Duration{time.Second, 5 * time.Second, vendorTimeout - time.Millisecond} {
		inWorld(t, func(w *world) {
			w.Behave(standin.Behaviour{Fault: func(out http.ResponseWriter, r *http.Request) {
				time.Sleep(delay)
				standin.Refusal(http.StatusUnauthorized, 901)(out, r)
			}})
			u := w.newVerifier("web", "secret")
			for start := time.Now(); !u.verdict().APIKeyRefused; time.Sleep(100 * time.Millisecond) {
				if !u.verdict().APIKeyUnanswered {
					t.Errorf("the vendor answers after %v, and the key is released after %v", delay, time.Since(start))
					return
				}
			}
		})
	}
	inWorld(t, func(w *world) {
		w.Behave(standin.Behaviour{Fault: standin.Hang})
		u := w.newVerifier("web", "secret")
		u.want(vendorTimeout, "secret Unknown Unverified Ready")
		if u.verdict().APIKeyUnanswered {
			t.Error("a vendor that never answers stops new tokens")
		}
	})
}

func TestTheSecretBeforeIsHeldForAsLongAsTheVendorTakesIt(t *testing.T) {
	inWorld(t, func(w *world) {
		u := w.newVerifier("web", "secret")
		u.want(time.Minute, "secret True Valid Ready")
		// The Secret is deleted, created again with a wrong API secret, and then given a new one.
		u.deleteSecret()
		u.want(0, "nothing Unknown Unverified CredentialsNotFound")
		u.storeSecret("mistyped")
		u.want(time.Minute, "secret False AwaitingVendor Ready", "secret")
		u.storeSecret("new")
		u.want(time.Hour, "secret False AwaitingVendor Ready", "secret")

		// A new resource with the same credentials Secret shares the hold.
		// A resource in another namespace, which has only the API key in common, does not.
		w.newVerifier("web", "new").want(time.Second, "secret False AwaitingVendor Ready", "secret")
		w.newVerifier("intruder", "new").want(time.Minute, "new False WrongSecret CredentialsRejected", "new")

		w.Behave(standin.Behaviour{Secrets: []string{"secret", "new"}})
		u.want(time.Minute, "secret False AwaitingVendor Ready", "secret")
		w.Behave(standin.Behaviour{Secrets: []string{"new"}})
		u.want(onePoll, "new True Valid Ready")
	})
}

// There is no hold if the vendor refuses the previous API secret too.
func TestASecretThatDiesAtOnceIsNotHeld(t *testing.T) {
	inWorld(t, func(w *world) {
		u := w.newVerifier("web", "secret")
		u.want(time.Minute, "secret True Valid Ready")
		w.Behave(standin.Behaviour{Secrets: []string{"neither"}})
		u.storeSecret("new")
		u.want(3*time.Second, "new False WrongSecret CredentialsRejected")
		u.want(20*time.Minute, "new False WrongSecret CredentialsRejected", "new")
		w.Behave(standin.Behaviour{Secrets: []string{"new"}})
		u.want(onePoll, "new True Valid Ready", "new")
	})
}

func TestWithNoAnswerAVerifiedSecretStaysForTwentyMinutes(t *testing.T) {
	inWorld(t, func(w *world) {
		u := w.newVerifier("web", "secret")
		u.want(time.Minute, "secret True Valid Ready")
		w.Behave(standin.Behaviour{Fault: standin.Hang})
		u.storeSecret("new")
		u.want(maxUnconfirmedHold-time.Second, "secret Unknown Unverified Ready", "secret")
		u.want(time.Second, "new Unknown Unverified Ready")
	})
}

func TestALongHoldOutlastsAVendorThatIsBrieflyAway(t *testing.T) {
	inWorld(t, func(w *world) {
		u := w.newVerifier("web", "secret")
		u.want(time.Minute, "secret True Valid Ready")
		u.storeSecret("mistyped")
		u.want(time.Hour, "secret False AwaitingVendor Ready", "secret")
		w.Behave(standin.Behaviour{Fault: standin.Refusal(http.StatusInternalServerError, 950)})
		u.want(time.Minute, "secret False AwaitingVendor Ready", "secret")
		w.Behave(standin.Behaviour{})
		u.want(time.Minute, "secret False AwaitingVendor Ready", "secret")

		// Each change of the stored secret starts the twenty minutes again.
		w.Behave(standin.Behaviour{Fault: standin.Hang})
		u.want(15*time.Minute, "secret False AwaitingVendor Ready", "secret")
		u.storeSecret("new")
		u.want(15*time.Minute, "secret Unknown Unverified Ready", "secret")
	})
}

func TestTheHoldFollowsAResourceToARenamedSecretAndToNewOptions(t *testing.T) {
	inWorld(t, func(w *world) {
		u := w.newVerifier("web", "secret")
		u.want(time.Minute, "secret True Valid Ready")
		u.resource.Spec.CredentialsRef.Name = "generated-2"
		u.storeSecret("new")
		u.want(time.Minute, "secret False AwaitingVendor Ready", "secret")
		u.resource.Spec.SignRequests = true
		u.want(time.Minute, "secret False AwaitingVendor Ready", "secret")

		// The hold ends if the renamed Secret exports to other namespaces than the previous one did.
		u.storeSecret("new", v1alpha1.ExportToAnnotation, "*")
		u.want(time.Minute, "new False WrongSecret CredentialsRejected", "new")
	})
}

// The vendor may switch to the new API secret between the checks of the new and the previous one.
func TestTheVendorsSwitchIsNeverReportedAsARefusal(t *testing.T) {
	const step = 200 * time.Millisecond // A check has four requests, 250ms apart.
	for offset := range onePoll / step {
		inWorld(t, func(w *world) {
			u := w.newVerifier("web", "secret")
			u.want(7*time.Second, "secret True Valid Ready")
			u.storeSecret("new")
			u.want(3*time.Second, "secret False AwaitingVendor Ready")
			time.Sleep(offset * step)
			w.Behave(standin.Behaviour{Secrets: []string{"new"}})
			for range onePoll / time.Second {
				verdict := u.verdict()
				if verdict.Problem != nil {
					w.Fatalf("with an offset of %v: %v", offset*step, verdict.Problem)
				}
				time.Sleep(time.Second)
			}
			u.want(0, "new True Valid Ready")
		})
	}
}

func TestACorrectedClockIsSeenWithinAPoll(t *testing.T) {
	inWorld(t, func(w *world) {
		u := w.newVerifier("web", "secret")
		u.want(55*time.Minute, "secret True Valid Ready")
		w.Behave(standin.Behaviour{Skew: time.Hour})
		u.want(checkInterval+time.Second, "secret False ClockSkew CredentialsRejected")
		w.Behave(standin.Behaviour{})
		u.want(onePoll, "secret True Valid Ready")
	})
}

func TestServerTimeReportsAKeyThatTheVendorNoLongerKnows(t *testing.T) {
	inWorld(t, func(w *world) {
		u := w.newVerifier("web", "secret")
		u.resource.Spec.Issuer = v1alpha1.IssuerServerTime
		u.resource.Spec.VerifyCredentials = false
		u.writeStatus()
		minter, _ := issuer.Sott{}.Issuer(u.resource, u.verdict().Credentials)
		for _, step := range []struct {
			behave  standin.Behaviour
			refused bool
		}{
			{standin.Behaviour{}, false},
			{standin.Behaviour{Fault: standin.Refusal(http.StatusForbidden, 901)}, true},
			{standin.Behaviour{Fault: standin.Refusal(http.StatusBadGateway, 0)}, true},
			{standin.Behaviour{}, false},
		} {
			w.Behave(step.behave)
			time.Sleep(time.Hour) // The last reading of the vendor's clock is then too old.
			if _, failure := minter.Mint(w.Context(), time.Now(), nil); failure != nil {
				w.Fatal(failure)
			}
			verdict := u.verdict()
			if (verdict.Problem != nil) != step.refused {
				w.Errorf("the problem is %v", verdict.Problem)
			}
		}
	})
}

func TestARecordedRefusalOutlastsCredentialsThatCannotBeRead(t *testing.T) {
	inWorld(t, func(w *world) {
		u := w.newVerifier("web", "wrong")
		u.want(time.Minute, "wrong False WrongSecret CredentialsRejected")
		u.writeStatus()

		w.Behave(standin.Behaviour{Fault: standin.Refusal(http.StatusBadGateway, 0)})
		w.store.ReleaseAll() // This is a restart.
		u.deleteSecret()
		u.writeStatus()
		u.storeSecret("wrong")
		u.want(time.Minute, "wrong False WrongSecret CredentialsRejected")
	})
}

func TestARefusedSecretThatIsPutBackIsStillRefused(t *testing.T) {
	inWorld(t, func(w *world) {
		u := w.newVerifier("web", "wrong")
		u.want(time.Minute, "wrong False WrongSecret CredentialsRejected")
		w.Behave(standin.Behaviour{Fault: standin.Hang})
		u.storeSecret("other")
		u.want(time.Minute, "other Unknown Unverified Ready")
		u.storeSecret("wrong")
		u.want(0, "wrong False WrongSecret CredentialsRejected")
	})
}

func TestAPanicInACheckLeavesTheCredentialsUnverified(t *testing.T) {
	inWorld(t, func(w *world) {
		w.Behave(standin.Behaviour{GenerateFault: func(http.ResponseWriter, *http.Request) { panic("a bug") }})
		u := w.newVerifier("web", "secret")
		u.want(onePoll, "secret Unknown Unverified Ready")
		if message := u.verdict().Condition.Message; !strings.Contains(message, "has a bug") {
			w.Errorf("the message is %q", message)
		}
		w.Behave(standin.Behaviour{})
		u.want(onePoll, "secret True Valid Ready")
	})
}
