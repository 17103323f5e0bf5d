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

// copyOf copies a Secret into this namespace as a careless tool would, with its annotations and owner references.
func (s sandbox) copyOf(original *corev1.Secret, name string) *corev1.Secret {
	s.Helper()
	copied := original.DeepCopy()
	copied.Namespace = s.ns
	copied.Name = name
	copied.UID = ""
	copied.ResourceVersion = ""
	s.create(copied)
	return copied
}

func TestACopyOfATargetIsLeftAlone(t *testing.T) {
	s := parallelTest(t)
	resource, web := s.issueToEveryKindOfTarget()
	elsewhere := s.newNamespace(nil, s.ns)
	var copies []*corev1.Secret
	originals := []*corev1.Secret{
		s.getSecret("made"), s.getSecret("handed"), web.getSecret("made"), web.getSecret("handed"),
	}
	for i, original := range originals {
		name := fmt.Sprint("copy-", i)
		copies = append(copies, s.copyOf(original, name), web.copyOf(original, name))
	}
	named := elsewhere.copyOf(web.getSecret("made"), "made")
	start := s.waitForQuiet(web, elsewhere)
	if got := elsewhere.countRequests(time.Time{}); len(got) > 0 {
		t.Errorf("a copy cost %v", got)
	}

	// The operator does not adopt a copy even when the resource names it. Removing the copied record hands it over.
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
	copied := restored.copyOf(s.getSecret("signup"), "signup")
	resource := testbed.SottToken(restored.ns, "signup", 0)
	s.create(testbed.Credentials(restored.ns), resource)
	s.wantFailure(resource, "TargetConflict", "belongs to")
	s.annotate(copied, v1alpha1.OwnerAnnotation, "SottToken/"+restored.ns+"/signup")
	s.wantReady(resource)
}

func TestAHandedOverSecretIsAppliedAgainWithNoConflictOrDrift(t *testing.T) {
	s := parallelTest(t)
	manifest := fmt.Sprintf(`# An older kubectl takes a leading brace for JSON.
{apiVersion: v1, kind: Secret, data: {theirs: ZGF0YQ==}, metadata: {name: signup,
 labels: {app.kubernetes.io/managed-by: Helm, team: web},
 annotations: {tokens.sott.dev/owner: SottToken/%s/signup}}}`, s.ns)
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
		restored := maps.Equal(left.Labels, theirs.Labels) && maps.Equal(left.Annotations, theirs.Annotations)
		return expect(restored, "it is %+v", left.ObjectMeta)
	})
}

// A released Secret keeps the owner annotation that a user gave it, so a new resource of that name adopts it again.
func TestAHandOverOutlastsItsResource(t *testing.T) {
	s := parallelTest(t)
	empty := s.secretRef("signup")
	s.create(empty)
	s.annotate(empty, v1alpha1.OwnerAnnotation, "SottToken/"+s.ns+"/signup")
	s.delete(s.issue(0))
	s.wantSecret("signup", hasKeys())
	s.create(testbed.SottToken(s.ns, "signup", 0))
	s.wantToken("signup", func(secret *corev1.Secret) error {
		return expect(secret.UID == empty.UID, "it is another Secret")
	})
}

func TestASecretHandedToAResourceThatIsYetToComeKeepsItsToken(t *testing.T) {
	s := parallelTest(t)
	first := s.issue(0)
	secret := s.secretRef("signup")
	web := s.newNamespace(nil, s.ns)
	s.edit(first, func() { first.Spec.Targets = []v1alpha1.Target{{}, {Namespace: web.ns}} })
	for _, target := range []*corev1.Secret{secret, web.wantToken("signup")} {
		s.annotate(target, v1alpha1.OwnerAnnotation, "SottToken/"+s.ns+"/next")
	}
	s.waitForQuiet(web)
	web.wantToken("signup")

	// The new resource becomes the Secret's controller once the first resource's owner reference is gone.
	next := testbed.SottToken(s.ns, "next", 0, v1alpha1.Target{Name: "signup"})
	s.create(next)
	s.wantReady(next)
	s.delete(first)
	s.edit(secret, func() {
		secret.OwnerReferences = slices.DeleteFunc(secret.OwnerReferences, func(r metav1.OwnerReference) bool {
			return r.UID == first.UID
		})
	})
	s.wantToken("signup", func(secret *corev1.Secret) error {
		return expect(metav1.IsControlledBy(secret, next), "its references are %v", secret.OwnerReferences)
	})
}

func TestATargetThatLosesItsAnnotationsIsKnownByItsController(t *testing.T) {
	s := parallelTest(t)
	resource := s.issue(0)
	secret := s.secretRef("signup")
	s.edit(secret, func() {
		secret.Annotations = nil
		secret.Data["token"] = []byte("stale")
	})
	s.wantToken("signup", func(secret *corev1.Secret) error {
		return expect(secret.Annotations[v1alpha1.OwnerAnnotation] != "", "it has no owner")
	})
	s.wantReady(resource)

	// A matching name in the owner reference is not enough, since an earlier resource may have had the same name.
	s.edit(secret, func() {
		secret.Annotations = nil
		secret.OwnerReferences[0].UID = "another"
	})
	s.wantFailure(resource, "TargetConflict", "hand it over")
	s.wantUnchanged(secret)
}

// While a finalizer delays a resource's deletion, its target is still renewed. If the target is deleted meanwhile,
// it is not created again, and the resource stops being Ready.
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
