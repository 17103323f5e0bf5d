package issuer

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/redact"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
	"github.com/sott-operator/sott-operator/test/standin"
)

// A verifying resource has passes as the reconciler would give it, on a fake clock.
type verifying struct {
	*vendor
	Verifier
	resource *v1alpha1.SottToken
	stored   *credentials.Credentials
}

func (v *vendor) verifying(namespace, secret string) *verifying {
	r := &verifying{vendor: v, Verifier: v.kind.Verifier(func() {})}
	r.resource = &v1alpha1.SottToken{ObjectMeta: metav1.ObjectMeta{Namespace: namespace}, Spec: v1alpha1.SottTokenSpec{VerifyCredentials: true}}
	r.store(secret)
	return r
}

func (r *verifying) store(secret string) {
	r.stored = &credentials.Credentials{Pair: credentials.Pair{APIKey: redact.New(r.APIKey), APISecret: redact.New(secret)}}
}

// state gives the secret that is minted with, the condition, and whether the resource is Ready.
func (r *verifying) state() string {
	verdict := r.Verify(r.resource, r.stored, time.Now())
	pair := &r.stored.Pair
	if verdict.Instead != nil {
		pair = verdict.Instead
	}
	if !verdict.WakeAt.After(time.Now()) {
		r.Fatalf("the next pass is at %v", verdict.WakeAt)
	}
	return fmt.Sprint(pair.APISecret.Reveal(), " ", verdict.Condition.Status, " ", verdict.Condition.Reason, " ", verdict.Problem == nil)
}

// want passes each second for so long, and checks the last state and that each had one of the secrets.
func (r *verifying) want(after time.Duration, state string, secrets ...string) {
	r.Helper()
	for end := time.Now().Add(after); time.Now().Before(end); time.Sleep(time.Second) {
		if got := r.state(); len(secrets) > 0 && !slices.Contains(secrets, strings.Fields(got)[0]) {
			r.Fatalf("%v before the end: %s", time.Until(end), got)
		}
	}
	if synctest.Wait(); r.state() != state {
		r.Fatalf("got %q, want %q", r.state(), state)
	}
}

const onePoll = pollInterval + 3*time.Second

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
		{"secret", "", standin.Behaviour{}, "True Valid true"},
		{"wrong", "", standin.Behaviour{}, "False WrongSecret false"},
		{"secret", "", standin.Behaviour{Region: "eu"}, "False WrongKey false"},
		{"secret-2", "", standin.Behaviour{}, "False AdditionalSecret false"},
		{"secret-2", v1alpha1.IssuerServerTime, standin.Behaviour{}, "False AdditionalSecret false"},
		{"secret-2", v1alpha1.IssuerAPI, standin.Behaviour{}, "True Valid true"},
		{"secret", "", standin.Behaviour{Skew: -45 * time.Second}, "True Valid true"},
		{"secret", "", standin.Behaviour{Skew: -2 * time.Minute}, "False ClockSkew false"},
		{"secret", "", standin.Behaviour{Skew: 6 * time.Minute}, "False ClockSkew false"},
		{"secret", v1alpha1.IssuerServerTime, standin.Behaviour{Skew: time.Hour}, "True Valid true"},
		{"wrong", "", standin.Behaviour{Fault: standin.Hang}, "Unknown Unverified true"},
		{"wrong", "", refusal(http.StatusTooManyRequests, 0), "Unknown Unverified true"},
		{"wrong", "", refusal(http.StatusForbidden, 1206), "Unknown Unverified true"},
		{"wrong", "", standin.Behaviour{RequireSigning: true}, "Unknown Unverified true"},
	} {
		withVendor(t, func(v *vendor) {
			v.Behave(c.behave)
			r := v.verifying("web", c.secret)
			r.resource.Spec.Issuer = c.issuer
			r.want(time.Minute, c.secret+" "+c.want, c.secret)
		})
	}
}

func TestTheSecretBeforeIsHeldForAsLongAsTheVendorTakesIt(t *testing.T) {
	withVendor(t, func(v *vendor) {
		r := v.verifying("web", "secret")
		r.want(time.Minute, "secret True Valid true")
		// The Secret is deleted and made again, twice over.
		r.Verify(r.resource, new(credentials.Missing("web", r.resource.Spec.CredentialsRef)), time.Now())
		r.store("mistyped")
		r.want(time.Minute, "secret False AwaitingVendor true", "secret")
		r.store("new")
		r.want(time.Hour, "secret False AwaitingVendor true", "secret")

		// A resource that comes meanwhile shares the hold. One that only knows the API key does not.
		v.verifying("web", "new").want(time.Second, "secret False AwaitingVendor true", "secret")
		v.verifying("intruder", "new").want(time.Minute, "new False WrongSecret false", "new")

		v.Behave(standin.Behaviour{Secrets: []string{"secret", "new"}})
		r.want(time.Minute, "secret False AwaitingVendor true", "secret")
		v.Behave(standin.Behaviour{Secrets: []string{"new"}})
		r.want(onePoll, "new True Valid true")
	})
}

func TestASecretThatDiesAtOnceIsNotHeld(t *testing.T) {
	withVendor(t, func(v *vendor) {
		r := v.verifying("web", "secret")
		r.want(time.Minute, "secret True Valid true")
		v.Behave(standin.Behaviour{Secrets: []string{"neither"}})
		r.store("new")
		r.want(3*time.Second, "new False WrongSecret false")
		r.want(20*time.Minute, "new False WrongSecret false", "new")
		v.Behave(standin.Behaviour{Secrets: []string{"new"}})
		r.want(onePoll, "new True Valid true", "new")
	})
}

func TestWithNoAnswerAVerifiedSecretStaysForTwentyMinutes(t *testing.T) {
	withVendor(t, func(v *vendor) {
		r := v.verifying("web", "secret")
		r.want(time.Minute, "secret True Valid true")
		v.Behave(standin.Behaviour{Fault: standin.Hang})
		r.store("new")
		r.want(holdUnasked-time.Second, "secret Unknown Unverified true", "secret")
		r.want(time.Second, "new Unknown Unverified true")
	})
}

func TestALongHoldOutlastsAVendorThatIsBrieflyAway(t *testing.T) {
	withVendor(t, func(v *vendor) {
		r := v.verifying("web", "secret")
		r.want(time.Minute, "secret True Valid true")
		r.store("mistyped")
		r.want(time.Hour, "secret False AwaitingVendor true", "secret")
		v.Behave(standin.Behaviour{Fault: standin.Refusal(http.StatusInternalServerError, 950)})
		r.want(time.Minute, "secret False AwaitingVendor true", "secret")
		v.Behave(standin.Behaviour{})
		r.want(time.Minute, "secret False AwaitingVendor true", "secret")

		// Each change has its own twenty minutes.
		v.Behave(standin.Behaviour{Fault: standin.Hang})
		r.want(15*time.Minute, "secret False AwaitingVendor true", "secret")
		r.store("new")
		r.want(15*time.Minute, "secret Unknown Unverified true", "secret")
	})
}

func TestTheHoldFollowsAResourceToARenamedSecretAndToNewOptions(t *testing.T) {
	withVendor(t, func(v *vendor) {
		r := v.verifying("web", "secret")
		r.want(time.Minute, "secret True Valid true")
		r.resource.Spec.CredentialsRef.Name = "generated-2"
		r.store("new")
		r.want(time.Minute, "secret False AwaitingVendor true", "secret")
		r.resource.Spec.SignRequests = true
		r.want(time.Minute, "secret False AwaitingVendor true", "secret")

		// Its tokens go no further than their own Secret allowed.
		r.store("new")
		r.stored.ExportTo = "*"
		r.want(time.Minute, "new False WrongSecret false", "new")
	})
}

func TestTheVendorsSwitchIsNeverReportedAsARefusal(t *testing.T) {
	for offset := range pollInterval / time.Second {
		withVendor(t, func(v *vendor) {
			r := v.verifying("web", "secret")
			r.want(7*time.Second, "secret True Valid true") // So that the two are polled out of step.
			r.store("new")
			r.want(time.Minute+offset*time.Second, "secret False AwaitingVendor true")
			v.Behave(standin.Behaviour{Secrets: []string{"new"}})
			for range onePoll / time.Second {
				if verdict := r.Verify(r.resource, r.stored, time.Now()); verdict.Problem != nil && !verdict.Pending {
					v.Fatalf("with an offset of %ds: %v", offset, verdict.Problem)
				}
				time.Sleep(time.Second)
			}
			r.want(0, "new True Valid true")
		})
	}
}

func TestACorrectedClockIsSeenWithinAPoll(t *testing.T) {
	withVendor(t, func(v *vendor) {
		r := v.verifying("web", "secret")
		r.want(55*time.Minute, "secret True Valid true")
		v.Behave(standin.Behaviour{Skew: time.Hour})
		r.want(checkInterval+time.Second, "secret False ClockSkew false")
		v.Behave(standin.Behaviour{})
		r.want(onePoll, "secret True Valid true")
	})
}

func TestAWrongRegionMisleadsNoOtherResource(t *testing.T) {
	withVendor(t, func(v *vendor) {
		tenant := v.kind.tenant(v.APIKey)
		for _, region := range []string{"wrong", "", "wrong"} {
			if got := tenant.readClock(v.Context(), loginradius.Options{Region: region}); (got.err == nil) != (region == "") {
				v.Errorf("region %q: %v", region, got.err)
			}
		}
	})
}

func TestAThousandResourcesCostOneCheckEveryTenMinutes(t *testing.T) {
	withVendor(t, func(v *vendor) {
		var all []*verifying
		for i := range 1000 {
			all = append(all, v.verifying(fmt.Sprint(i%100), "secret"))
		}
		for range 31 {
			for _, r := range all {
				r.state()
			}
			time.Sleep(45 * time.Second)
		}
		if clock, tokens := len(v.Requests(standin.ServerInfoPath)), len(v.Requests(standin.GeneratePath)); clock != 3 || tokens != 3 {
			v.Errorf("%d requests for the clock and %d for a token, in 23 minutes", clock, tokens)
		}
	})
}

func TestServerTimeReportsAKeyThatTheVendorNoLongerKnows(t *testing.T) {
	withVendor(t, func(v *vendor) {
		r := v.verifying("web", "secret")
		r.resource.Spec.Issuer, r.resource.Spec.VerifyCredentials = v1alpha1.IssuerServerTime, false
		r.resource.Status.APIKeyDigest = r.stored.KeyDigest()
		source := v.issuer(v1alpha1.IssuerServerTime, v.Tenant)
		for _, step := range []struct {
			behave  standin.Behaviour
			refused bool
		}{
			{standin.Behaviour{}, false},
			{standin.Behaviour{Fault: standin.Refusal(http.StatusForbidden, 901)}, true},
			{standin.Behaviour{Fault: standin.Refusal(http.StatusBadGateway, 0)}, true},
			{standin.Behaviour{}, false},
		} {
			v.Behave(step.behave)
			time.Sleep(readingLife)
			v.wantValid(source, nil, 0, 10*time.Minute)
			verdict := r.Verify(r.resource, r.stored, time.Now())
			if (verdict.Problem != nil) != step.refused {
				v.Errorf("the problem is %v", verdict.Problem)
			}
		}
	})
}

func TestARecordedRefusalOutlastsCredentialsThatCannotBeRead(t *testing.T) {
	withVendor(t, func(v *vendor) {
		r := v.verifying("web", "wrong")
		record := func(stored *credentials.Credentials) {
			verdict := r.Verify(r.resource, stored, time.Now())
			r.resource.Status.Conditions = []metav1.Condition{*verdict.Condition}
			r.resource.Status.RefusedCredentialsDigest = verdict.RefusalDigest
		}
		r.want(time.Minute, "wrong False WrongSecret false")
		record(r.stored)

		v.Behave(standin.Behaviour{Fault: standin.Refusal(http.StatusBadGateway, 0)})
		restarted := &Sott{API: v.kind.API}
		r.Verifier = restarted.Verifier(func() {})
		record(new(credentials.Missing("web", r.resource.Spec.CredentialsRef)))
		r.want(time.Minute, "wrong False WrongSecret false")
	})
}
