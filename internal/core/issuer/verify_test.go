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

// A testResource is a SottToken with spec.verifyCredentials. It calls its verifier as the reconciler would.
type testResource struct {
	*vendor
	Verifier
	resource *v1alpha1.SottToken
	stored   *credentials.Credentials
}

func (v *vendor) newResource(namespace, secret string) *testResource {
	r := &testResource{vendor: v, Verifier: v.kind.Verifier(func() {})}
	r.resource = &v1alpha1.SottToken{
		ObjectMeta: metav1.ObjectMeta{Namespace: namespace},
		Spec:       v1alpha1.SottTokenSpec{VerifyCredentials: true},
	}
	r.store(secret)
	return r
}

// store puts an API secret into the resource's credentials.
func (r *testResource) store(secret string) {
	pair := credentials.Pair{APIKey: redact.New(r.APIKey), APISecret: redact.New(secret)}
	r.stored = &credentials.Credentials{Pair: pair}
}

// state calls Verify once, and returns four words: the API secret that tokens are minted with, the condition's status,
// its reason, and whether the resource is Ready.
func (r *testResource) state() string {
	verdict := r.Verify(r.resource, r.stored, time.Now())
	pair := &r.stored.Pair
	if verdict.FallbackCredentials != nil {
		pair = verdict.FallbackCredentials
	}
	if !verdict.WakeAt.After(time.Now()) {
		r.Fatalf("the next call of Verify is due at %v", verdict.WakeAt)
	}
	ready := verdict.Problem == nil
	return fmt.Sprint(pair.APISecret.Reveal(), " ", verdict.Condition.Status, " ", verdict.Condition.Reason, " ", ready)
}

// want calls Verify once a second until the time is up, and then checks the state.
// If secrets are given, tokens must be minted with one of them throughout.
func (r *testResource) want(after time.Duration, state string, secrets ...string) {
	r.Helper()
	for end := time.Now().Add(after); time.Now().Before(end); time.Sleep(time.Second) {
		if got := r.state(); len(secrets) > 0 && !slices.Contains(secrets, strings.Fields(got)[0]) {
			r.Fatalf("%v before the end: %s", time.Until(end), got)
		}
	}
	synctest.Wait()
	if r.state() != state {
		r.Fatalf("got %q, want %q", r.state(), state)
	}
}

// onePoll is long enough for the next poll to start and to end.
const onePoll = pollInterval + 3*time.Second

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
			r := v.newResource("web", c.secret)
			r.resource.Spec.Issuer = c.issuer
			r.want(time.Minute, c.secret+" "+c.want, c.secret)
		})
	}
}

func TestTheSecretBeforeIsHeldForAsLongAsTheVendorTakesIt(t *testing.T) {
	withVendor(t, func(v *vendor) {
		r := v.newResource("web", "secret")
		r.want(time.Minute, "secret True Valid true")
		// The Secret is deleted, created again with a wrong API secret, and then given a new one.
		r.Verify(r.resource, new(credentials.Missing("web", r.resource.Spec.CredentialsRef)), time.Now())
		r.store("mistyped")
		r.want(time.Minute, "secret False AwaitingVendor true", "secret")
		r.store("new")
		r.want(time.Hour, "secret False AwaitingVendor true", "secret")

		// A new resource with the same credentials Secret shares the hold.
		// A resource in another namespace, which has only the API key in common, does not.
		v.newResource("web", "new").want(time.Second, "secret False AwaitingVendor true", "secret")
		v.newResource("intruder", "new").want(time.Minute, "new False WrongSecret false", "new")

		v.Behave(standin.Behaviour{Secrets: []string{"secret", "new"}})
		r.want(time.Minute, "secret False AwaitingVendor true", "secret")
		v.Behave(standin.Behaviour{Secrets: []string{"new"}})
		r.want(onePoll, "new True Valid true")
	})
}

// There is no hold if the vendor refuses the previous API secret too.
func TestASecretThatDiesAtOnceIsNotHeld(t *testing.T) {
	withVendor(t, func(v *vendor) {
		r := v.newResource("web", "secret")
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
		r := v.newResource("web", "secret")
		r.want(time.Minute, "secret True Valid true")
		v.Behave(standin.Behaviour{Fault: standin.Hang})
		r.store("new")
		r.want(maxUnconfirmedHold-time.Second, "secret Unknown Unverified true", "secret")
		r.want(time.Second, "new Unknown Unverified true")
	})
}

func TestALongHoldOutlastsAVendorThatIsBrieflyAway(t *testing.T) {
	withVendor(t, func(v *vendor) {
		r := v.newResource("web", "secret")
		r.want(time.Minute, "secret True Valid true")
		r.store("mistyped")
		r.want(time.Hour, "secret False AwaitingVendor true", "secret")
		v.Behave(standin.Behaviour{Fault: standin.Refusal(http.StatusInternalServerError, 950)})
		r.want(time.Minute, "secret False AwaitingVendor true", "secret")
		v.Behave(standin.Behaviour{})
		r.want(time.Minute, "secret False AwaitingVendor true", "secret")

		// Each change of the stored secret starts the twenty minutes again.
		v.Behave(standin.Behaviour{Fault: standin.Hang})
		r.want(15*time.Minute, "secret False AwaitingVendor true", "secret")
		r.store("new")
		r.want(15*time.Minute, "secret Unknown Unverified true", "secret")
	})
}

func TestTheHoldFollowsAResourceToARenamedSecretAndToNewOptions(t *testing.T) {
	withVendor(t, func(v *vendor) {
		r := v.newResource("web", "secret")
		r.want(time.Minute, "secret True Valid true")
		r.resource.Spec.CredentialsRef.Name = "generated-2"
		r.store("new")
		r.want(time.Minute, "secret False AwaitingVendor true", "secret")
		r.resource.Spec.SignRequests = true
		r.want(time.Minute, "secret False AwaitingVendor true", "secret")

		// The hold ends if the renamed Secret exports to other namespaces than the previous one did.
		r.store("new")
		r.stored.ExportTo = "*"
		r.want(time.Minute, "new False WrongSecret false", "new")
	})
}

// The vendor may switch to the new API secret between the checks of the new and the previous one.
// Both are then known as refused for a moment, which must not reach the status.
func TestTheVendorsSwitchIsNeverReportedAsARefusal(t *testing.T) {
	for offset := range pollInterval / time.Second {
		withVendor(t, func(v *vendor) {
			r := v.newResource("web", "secret")
			r.want(7*time.Second, "secret True Valid true") // The 7s make the two secrets be polled at different times.
			r.store("new")
			r.want(time.Minute+offset*time.Second, "secret False AwaitingVendor true")
			v.Behave(standin.Behaviour{Secrets: []string{"new"}})
			for range onePoll / time.Second {
				verdict := r.Verify(r.resource, r.stored, time.Now())
				if verdict.Problem != nil && !verdict.Pending {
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
		r := v.newResource("web", "secret")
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
			got := tenant.readClock(v.Context(), loginradius.Options{Region: region})
			if (got.err == nil) != (region == "") {
				v.Errorf("region %q: %v", region, got.err)
			}
		}
	})
}

func TestAThousandResourcesCostOneCheckEveryTenMinutes(t *testing.T) {
	withVendor(t, func(v *vendor) {
		var all []*testResource
		for i := range 1000 {
			all = append(all, v.newResource(fmt.Sprint(i%100), "secret"))
		}
		for range 31 {
			for _, r := range all {
				r.state()
			}
			time.Sleep(45 * time.Second)
		}
		clock := len(v.Requests(standin.ServerInfoPath))
		tokens := len(v.Requests(standin.GeneratePath))
		if clock != 3 || tokens != 3 {
			v.Errorf("%d requests for the clock and %d for a token, in 23 minutes", clock, tokens)
		}
	})
}

func TestServerTimeReportsAKeyThatTheVendorNoLongerKnows(t *testing.T) {
	withVendor(t, func(v *vendor) {
		r := v.newResource("web", "secret")
		r.resource.Spec.Issuer = v1alpha1.IssuerServerTime
		r.resource.Spec.VerifyCredentials = false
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
			time.Sleep(clockReadingLife)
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
		r := v.newResource("web", "wrong")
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
