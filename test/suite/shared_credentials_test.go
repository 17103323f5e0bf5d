package suite

import (
	"fmt"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/standin"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// createFollower creates a SottToken that shares the credentials of "signup", and does not verify them.
func (s sandbox) createFollower() *v1alpha1.SottToken {
	s.Helper()
	follower := testbed.SottToken(s.ns, "follower", 0)
	s.create(follower)
	return follower
}

// wantHeld has each resource renew its token, and checks that the vendor accepts the new one.
func (s sandbox) wantHeld(tenant *standin.Tenant, resources ...*v1alpha1.SottToken) {
	s.Helper()
	for _, resource := range resources {
		request := time.Now().Format(time.RFC3339Nano)
		s.annotate(resource, v1alpha1.RenewRequestedAnnotation, request)
		s.eventually(func() error {
			s.must(reload(s, resource))
			return expect(resource.Status.LastHandledRenewRequest == request, "%s was not renewed", resource.Name)
		})
		s.wantReady(resource)
		s.must(s.acceptedBy(tenant)(s.getSecret(resource.Name)))
	}
}

func TestAHoldServesEveryResourceOfASecretWhateverHappensToOne(t *testing.T) {
	s := parallelTest(t)
	tenant, verifier := s.setUpForReset(0)
	follower := s.createFollower()
	s.wantReady(follower)
	before := s.getSecret("follower")
	s.setAPISecret(newAPISecret)
	s.keepRegistering(tenant, s.verifiedAs(verifier, "AwaitingVendor"))
	s.wantUnchanged(before)
	s.wantHeld(tenant, verifier, follower)

	s.edit(verifier, func() { verifier.Spec.Validity = durationOf(time.Hour) })
	s.wantHeld(tenant, verifier, follower)
	s.delete(verifier)
	s.wantHeld(tenant, follower)
	verifier = s.createVerifying("signup", 0, keepSpec)
	s.wantCondition(verifier, "CredentialsVerified", "False", "AwaitingVendor")
	s.delete(follower)
	follower = s.createFollower()
	s.wantHeld(tenant, verifier, follower)

	renamed := s.secretRef("generated-2")
	renamed.Data = s.getSecret("loginradius").Data
	s.create(renamed)
	for _, resource := range []*v1alpha1.SottToken{follower, verifier} {
		s.edit(resource, func() { resource.Spec.CredentialsRef.Name = renamed.Name })
		s.wantHeld(tenant, resource)
	}

	tenant.Behave(standin.Behaviour{Secrets: []string{newAPISecret}})
	s.eventually(func() error {
		return s.acceptedBy(tenant)(s.getSecret("follower"))
	})
}

func TestNoResourceOfASecretIsReadyWhileTheVendorRefusesIt(t *testing.T) {
	s := parallelTest(t)
	s.addTenant(standin.Behaviour{})
	s.setAPISecret(newAPISecret)
	follower := s.createFollower()
	s.wantReady(follower)
	verifier := s.createVerifying("signup", 0, keepSpec)
	for _, resource := range []*v1alpha1.SottToken{verifier, follower} {
		s.wantFailure(resource, "CredentialsRejected", "error 902")
		s.wantCondition(resource, "SafeToMount", "False", "NoValidToken")
	}
	s.delete(verifier)
	s.wantReady(follower)
}

func TestManyResourcesShareOneReadAndOneKeyWhichGoesWithTheLast(t *testing.T) {
	s := serialTest(t)
	s.must(operator.stop())
	metrics, err := testbed.FreeAddress()
	s.must(err)
	process, err := operator.startAnother("--watch-namespaces="+s.ns, "--loginradius-api-url="+vendor.URL,
		"--metrics-secure=false", "--metrics-bind-address="+metrics)
	s.must(err)
	defer process.Kill()
	wantMetric := func(name string, want float64) {
		t.Helper()
		s.must(testbed.Until(t.Context(), 2*time.Minute, func() error {
			page, err := testbed.Fetch(t.Context(), "http://"+metrics+"/metrics", "")
			got, present := testbed.ParseMetrics(page)[name]
			return expect(present && got == want, "%s is %v, not %v (%v)", name, got, want, err)
		}))
	}
	const keys = `sott_derived_keys{kind="SottToken"}`
	wantMetric(keys, 0)

	tenant := s.addTenant(standin.Behaviour{})
	s.waitForQuiet()
	start := time.Now()
	for i := range 300 {
		s.createVerifying(fmt.Sprint("token-", i), time.Hour, keepSpec)
	}
	wantMetric(`sott_renewals_total{kind="SottToken",result="success"}`, 300)
	wantMetric(`sott_key_derivations_total{kind="SottToken"}`, 1)
	wantMetric(keys, 1)
	reads := s.countRequests(start)["get secrets"]
	checks := len(tenant.Requests(standin.GeneratePath))
	if reads != 1 || checks != 1 {
		t.Errorf("%d reads of a Secret, and %d checks", reads, checks)
	}

	s.must(cluster.Client.DeleteAllOf(t.Context(), &v1alpha1.SottToken{}, client.InNamespace(s.ns)))
	wantMetric(keys, 0)
	s.must(cluster.Client.DeleteAllOf(t.Context(), &corev1.Secret{}, client.InNamespace(s.ns)))
}
