package suite

import (
	"maps"
	"regexp"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
	"github.com/sott-operator/sott-operator/test/testbed"
)

func TestTheSmallestResourceGetsAnOwnedSecret(t *testing.T) {
	s := parallelTest(t)
	resource := testbed.SottToken(s.ns, "signup", 0)
	resource.Labels = map[string]string{"app.kubernetes.io/instance": "argo"}
	resource.Annotations = map[string]string{"note": "mine"}
	s.create(testbed.Credentials(s.ns), resource)
	s.wantReady(resource)

	secret := s.wantToken("signup", hasKeys("token", "notBefore", "expiresAt"))
	onlyManagedByLabel := maps.Equal(secret.Labels, map[string]string{"app.kubernetes.io/managed-by": "sott-operator"})
	noteCopied := secret.Annotations["note"] != ""
	owned := secret.Annotations["tokens.sott.dev/owner"] == "SottToken/"+s.ns+"/signup" &&
		metav1.IsControlledBy(secret, resource)
	opaque := secret.Type == corev1.SecretTypeOpaque
	if !onlyManagedByLabel || noteCopied || !owned || !opaque || len(resource.Finalizers) > 0 {
		t.Errorf("the Secret is %+v", secret.ObjectMeta)
	}
	claims, _ := testbed.Minter().Read(string(secret.Data["token"]))
	status := resource.Status
	margin := status.ExpiresAt.Sub(status.RenewsAt.Time)
	statusMatchesToken := status.NotBefore.Time.Equal(claims.NotBefore) && status.ExpiresAt.Time.Equal(claims.ExpiresAt)
	marginInRange := margin >= 5*time.Minute && margin <= 5*time.Minute+30*time.Second
	if claims.ExpiresAt.Sub(claims.NotBefore) != 11*time.Minute || !statusMatchesToken || !marginInRange {
		t.Errorf("the token has %+v and the status %+v", claims, status)
	}

	table, err := s.kubectl("", "get", "sott")
	s.must(err)
	if !regexp.MustCompile(`signup +True +Issued +20\S+Z +20\S+Z +\d`).MatchString(table) {
		t.Error(table)
	}
	s.wantEvents("Normal Issued")
}

// The target holds a valid token each time that it is read. A routine renewal takes one patch of the Secret and one
// update of the status, and records no Event.
func TestTheTokenIsValidAtEveryLookAndARenewalCostsTwoRequests(t *testing.T) {
	s := parallelTest(t)
	s.issue(10 * time.Second)
	s.wantEvents("Normal Issued")
	first := s.wantToken("signup")
	start := s.waitForQuiet()

	seen := map[string]bool{string(first.Data["token"]): true}
	for deadline := time.Now().Add(time.Minute); len(seen) < 6; time.Sleep(100 * time.Millisecond) {
		secret := s.getSecret("signup")
		s.must(mintedBy(testbed.Minter())(secret))
		s.must(expect(time.Now().Before(deadline), "only %d tokens in a minute", len(seen)))
		seen[string(secret.Data["token"])] = true
	}
	s.eventually(func() error {
		got := s.countRequests(start)
		n := got["patch secrets"]
		twoRequestsEach := len(got) == 2 && got["update sotttokens/status"] == n
		return expect(twoRequestsEach && n >= 3 && n <= 5, "the renewals took %v", got)
	})
	s.wantEvents("Normal Issued")
	if countLogLines(`"level":"info"`, s.ns, "its token was due") < 5 {
		t.Error("the log lacks the cause of a routine renewal")
	}
}

func TestDamageHealsUnprompted(t *testing.T) {
	t.Parallel()
	for name, damage := range map[string]func(*corev1.Secret){
		"token altered":     func(s *corev1.Secret) { s.Data["token"][0] ^= 1 },
		"token removed":     func(s *corev1.Secret) { delete(s.Data, "token") },
		"expiry put off":    func(s *corev1.Secret) { s.Data["expiresAt"] = []byte("2999-01-01T00:00:00Z") },
		"label stripped":    func(s *corev1.Secret) { s.Labels = nil },
		"record garbled":    func(s *corev1.Secret) { s.Annotations[v1alpha1.RecordAnnotation] = "{" },
		"reference removed": func(s *corev1.Secret) { s.OwnerReferences = nil },
		"deleted":           nil,
	} {
		t.Run(name, func(t *testing.T) {
			s := parallelTest(t)
			resource := s.issue(0)
			secret := s.secretRef("signup")
			if damage == nil {
				s.delete(secret)
			} else {
				s.edit(secret, func() { damage(secret) })
			}
			s.wantToken("signup", func(secret *corev1.Secret) error {
				repaired := secret.Labels[v1alpha1.ManagedByLabel] == v1alpha1.ManagedBy &&
					metav1.IsControlledBy(secret, resource) &&
					secret.Annotations[v1alpha1.RecordAnnotation] != "{"
				return expect(repaired, "the Secret is %+v", secret.ObjectMeta)
			})
			s.wantReady(resource)
		})
	}
}

func TestCredentialsMayComeLateAndChange(t *testing.T) {
	s := parallelTest(t)
	resource := testbed.SottToken(s.ns, "signup", 0)
	credentials := testbed.Credentials(s.ns)
	s.create(resource)
	s.wantFailure(resource, "CredentialsNotFound", `Secret "loginradius"`, "create it")
	s.waitForQuiet()
	s.create(credentials)
	s.wantToken("signup")
	s.wantReady(resource) // The Event "Issued" follows the status, which the next tokens could overtake.

	for _, key := range []string{"apiSecret", "apiKey"} {
		s.edit(credentials, func() { credentials.Data[key] = []byte("new-" + key) })
		minter, err := loginradius.NewMinter(string(credentials.Data["apiKey"]), string(credentials.Data["apiSecret"]))
		s.must(err)
		s.wantSecret("signup", mintedBy(minter))
	}

	// A change that leaves the values as they are is no reason to renew.
	before := s.getSecret("signup")
	s.edit(credentials, func() {
		credentials.Data["apiKey"] = []byte("new-apiKey\n")
		credentials.Data["other"] = []byte("x")
	})
	s.waitForQuiet()
	s.wantUnchanged(before)
	s.wantEvents("Warning CredentialsNotFound", "Normal Issued", "Normal TokenWritten", "Normal TokenWritten")
}

func TestAFieldThatShapesTheTokenRenewsIt(t *testing.T) {
	s := parallelTest(t)
	resource := s.issue(0)
	lasts := func(want time.Duration) func(*corev1.Secret) error {
		return func(secret *corev1.Secret) error {
			claims, _ := testbed.Minter().Read(string(secret.Data["token"]))
			return expect(claims.ExpiresAt.Sub(claims.NotBefore) == want, "the window is %+v", claims)
		}
	}
	s.edit(resource, func() { resource.Spec.Validity.Duration = 87600 * time.Hour })
	s.wantToken("signup", lasts(87600*time.Hour+time.Minute))
	s.edit(resource, func() { resource.Spec.Validity.Duration = time.Hour })
	s.wantToken("signup", lasts(time.Hour+time.Minute))
	s.edit(resource, func() { resource.Spec.Backdate.Duration = 0 })
	before := s.wantToken("signup", lasts(time.Hour))

	s.edit(resource, func() { resource.Spec.RenewBefore = &metav1.Duration{Duration: time.Minute} })
	s.wantReady(resource)
	s.wantUnchanged(before)
	if margin := resource.Status.ExpiresAt.Sub(resource.Status.RenewsAt.Time); margin > 7*time.Minute {
		t.Errorf("the margin is still %v", margin)
	}
}

func TestARenewRequestIsHonouredOnceForEachValue(t *testing.T) {
	s := parallelTest(t)
	resource := s.issue(0)
	start := s.waitForQuiet()
	for _, value := range []string{"first", "second"} {
		before := s.getSecret("signup")
		s.annotate(resource, v1alpha1.RenewRequestedAnnotation, value)
		s.wantToken("signup", renewedSince(before))
		s.annotate(resource, "unrelated", value)
		s.waitForQuiet()
	}
	s.annotate(resource, v1alpha1.RenewRequestedAnnotation, "")
	s.waitForQuiet()
	if got := s.countRequests(start); got["patch secrets"] != 2 {
		t.Errorf("two requests took %v", got)
	}
}

func TestASuspendedResourceIsLeftAloneAndTurnsUnreadyAtExpiry(t *testing.T) {
	s := parallelTest(t)
	resource := s.issue(10 * time.Second)
	s.edit(resource, func() { resource.Spec.Suspend = true })
	s.wantReady(resource, "suspended")
	before := s.getSecret("signup")
	s.wantStalled(resource, "Expired", "spec.suspend")
	s.wantUnchanged(before)
	if resource.Status.RenewsAt != nil || time.Now().Before(resource.Status.ExpiresAt.Time) {
		t.Errorf("the status is %+v", resource.Status)
	}
	s.edit(resource, func() { resource.Spec.Suspend = false })
	s.wantReady(resource)
	s.wantToken("signup")
	s.wantEvents("Normal Issued", "Warning Expired", "Normal Recovered")
}

func TestARestartOrALostStatusRewritesNothing(t *testing.T) {
	s := serialTest(t)
	web := s.newNamespace(nil, s.ns)
	resource := s.issue(0,
		v1alpha1.Target{Templates: map[string]string{"url": "{{ .Token | urlquery }}"}},
		v1alpha1.Target{Namespace: web.ns},
	)
	s.annotate(resource, v1alpha1.RenewRequestedAnnotation, "once")
	start := s.waitForQuiet(web)

	s.must(operator.stop())
	s.must(operator.start())
	s.eventually(func() error {
		return expect(s.countRequests(start, web)["get secrets"] == 3, "the Secrets were not read")
	})
	s.waitForQuiet(web)
	if got := s.countRequests(start, web); len(got) != 1 {
		t.Errorf("the restart took %v", got)
	}

	s.wantReady(resource)
	before := resource.Status
	resource.Status = v1alpha1.TokenStatus{ObservedGeneration: -1}
	s.must(cluster.Client.Status().Update(t.Context(), resource))
	s.wantReady(resource)
	got := s.countRequests(start, web)
	if got["patch secrets"] > 0 || !resource.Status.RenewsAt.Equal(before.RenewsAt) {
		t.Errorf("the lost status took %v, and came back as %+v", got, resource.Status)
	}
}
