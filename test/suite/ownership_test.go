package suite

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// copyOf stores a Secret again with all that a careless tool would take along.
func (s sandbox) copyOf(original *corev1.Secret, name string) *corev1.Secret {
	s.Helper()
	copied := original.DeepCopy()
	copied.Namespace, copied.Name, copied.UID, copied.ResourceVersion = s.ns, name, "", ""
	s.create(copied)
	return copied
}

func TestACopyOfATargetIsLeftAlone(t *testing.T) {
	s := parallelTest(t)
	resource, web := s.issueToEveryKindOfTarget()
	elsewhere := s.newNamespace(nil, s.ns)
	var copies []*corev1.Secret
	for i, original := range []*corev1.Secret{s.getSecret("made"), s.getSecret("handed"), web.getSecret("made"), web.getSecret("handed")} {
		copies = append(copies, s.copyOf(original, fmt.Sprint("copy-", i)), web.copyOf(original, fmt.Sprint("copy-", i)))
	}
	named := elsewhere.copyOf(web.getSecret("made"), "made")
	start := s.waitForQuiet(web, elsewhere)
	if got := elsewhere.countRequests(time.Time{}); len(got) > 0 {
		t.Errorf("a copy cost %v", got)
	}

	// Not even naming a copy takes it over. Handing it over does.
	s.edit(resource, func() {
		resource.Spec.Targets = append(resource.Spec.Targets, v1alpha1.Target{Name: "made", Namespace: elsewhere.ns})
	})
	s.wantFailure(resource, "TargetConflict", "is a copy", v1alpha1.RecordAnnotation)
	s.wantUnchanged(named)
	s.annotate(named, v1alpha1.RecordAnnotation, "")
	s.wantReady(resource)

	s.delete(resource)
	web.wantGone(web.secretRef("made"))
	elsewhere.wantSecret("made", hasKeys("ours"))
	s.waitForQuiet(web)
	for _, copied := range copies {
		s.wantUnchanged(copied)
	}
	if got := s.countRequests(start, web); got["delete secrets"] != 1 {
		t.Errorf("the clean-up took %v", got)
	}
}

func TestACopyCanBeHandedToAnotherResource(t *testing.T) {
	s := parallelTest(t)
	s.issue(0)
	restored := s.newNamespace(nil, "")
	copied, resource := restored.copyOf(s.getSecret("signup"), "signup"), testbed.SottToken(restored.ns, "signup", 0)
	s.create(testbed.Credentials(restored.ns), resource)
	s.wantFailure(resource, "TargetConflict", "belongs to")
	s.annotate(copied, v1alpha1.OwnerAnnotation, "SottToken/"+restored.ns+"/signup")
	s.wantReady(resource)
}

func TestAHandedOverSecretIsAppliedAgainWithNoConflictOrDrift(t *testing.T) {
	s := parallelTest(t)
	manifest := fmt.Sprintf(`# An older kubectl takes a leading brace for JSON.
{apiVersion: v1, kind: Secret, data: {theirs: ZGF0YQ==}, metadata: {name: signup,
 labels: {app.kubernetes.io/managed-by: Helm, team: web}, annotations: {tokens.sott.dev/owner: SottToken/%s/signup}}}`, s.ns)
	run := func(verb string) {
		t.Helper()
		_, err := s.kubectl(manifest, verb, "--server-side", "-f", "-")
		s.must(err)
	}
	run("apply")
	theirs := s.getSecret("signup")
	resource := s.issue(0, v1alpha1.Target{Labels: map[string]string{"team": "web", "ours": "value"}})
	run("diff")
	run("apply")

	s.edit(resource, func() { resource.Spec.Targets[0].Labels["team"] = "mobile" })
	s.wantFailure(resource, "TargetConflict", "team first", "remove it")
	s.waitForQuiet() // Within one second, equal windows would give an equal token.
	before := s.getSecret("signup")
	s.annotate(resource, v1alpha1.RenewRequestedAnnotation, "now")
	s.wantToken("signup", renewedSince(before))
	run("apply")

	s.delete(resource)
	s.wantSecret("signup", hasKeys("theirs"), func(left *corev1.Secret) error {
		return expect(maps.Equal(left.Labels, theirs.Labels) && maps.Equal(left.Annotations, theirs.Annotations), "it is %+v", left.ObjectMeta)
	})
}

func TestAHandOverOutlastsItsResource(t *testing.T) {
	s := parallelTest(t)
	empty := s.secretRef("signup")
	s.create(empty)
	s.annotate(empty, v1alpha1.OwnerAnnotation, "SottToken/"+s.ns+"/signup")
	s.delete(s.issue(0))
	s.wantSecret("signup", hasKeys())
	s.create(testbed.SottToken(s.ns, "signup", 0))
	s.wantToken("signup", func(secret *corev1.Secret) error { return expect(secret.UID == empty.UID, "it is another Secret") })
}

func TestASecretHandedToAResourceThatIsYetToComeKeepsItsToken(t *testing.T) {
	s := parallelTest(t)
	first, secret := s.issue(0), s.secretRef("signup")
	web := s.newNamespace(nil, s.ns)
	s.edit(first, func() { first.Spec.Targets = []v1alpha1.Target{{}, {Namespace: web.ns}} })
	for _, target := range []*corev1.Secret{secret, web.wantToken("signup")} {
		s.annotate(target, v1alpha1.OwnerAnnotation, "SottToken/"+s.ns+"/next")
	}
	s.waitForQuiet(web)
	web.wantToken("signup")

	// It becomes the controller once there is no other.
	next := testbed.SottToken(s.ns, "next", 0, v1alpha1.Target{Name: "signup"})
	s.create(next)
	s.wantReady(next)
	s.delete(first)
	s.edit(secret, func() {
		secret.OwnerReferences = slices.DeleteFunc(secret.OwnerReferences, func(r metav1.OwnerReference) bool { return r.UID == first.UID })
	})
	s.wantToken("signup", func(secret *corev1.Secret) error {
		return expect(metav1.IsControlledBy(secret, next), "its references are %v", secret.OwnerReferences)
	})
}

func TestATargetThatLosesItsAnnotationsIsKnownByItsController(t *testing.T) {
	s := parallelTest(t)
	resource, secret := s.issue(0), s.secretRef("signup")
	s.edit(secret, func() { secret.Annotations, secret.Data["token"] = nil, []byte("stale") })
	s.wantToken("signup", func(secret *corev1.Secret) error {
		return expect(secret.Annotations[v1alpha1.OwnerAnnotation] != "", "it has no owner")
	})
	s.wantReady(resource)

	// The name in a reference is not enough: it may be an earlier resource's.
	s.edit(secret, func() { secret.Annotations, secret.OwnerReferences[0].UID = nil, "another" })
	s.wantFailure(resource, "TargetConflict", "hand it over")
	s.wantUnchanged(secret)
}

func TestAResourceThatAFinalizerHoldsIsRenewedAndNeverReadyOverNothing(t *testing.T) {
	s := parallelTest(t)
	resource := s.issue(10 * time.Second)
	s.edit(resource, func() { resource.Finalizers = []string{"example.com/hold"} })
	defer s.edit(resource, func() { resource.Finalizers = nil })
	s.delete(resource)
	s.followRenewals(s.wantToken("signup"), 2)
	s.wantReady(resource)

	s.delete(s.secretRef("signup"))
	s.wantFailure(resource, "Expired", "being deleted", "finalizers")
	s.waitForQuiet()
	s.wantGone(s.secretRef("signup"))
}

func TestDoctorPointsOutATemplateThatAChartEmptied(t *testing.T) {
	s := parallelTest(t)
	s.issue(0, v1alpha1.Target{Templates: map[string]string{".env": "SOTT=", "mode": "live"}})
	report := s.wantFindings([]string{"EmptiedTemplate SottToken signup"})
	s.wantText(fmt.Sprint(report.Findings), `"\.env"`, "\\{\\{ `\\{\\{ .Token")
}
