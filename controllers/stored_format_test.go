package controllers

import (
	"errors"
	"maps"
	"reflect"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// The files in testdata contain Secrets as earlier releases wrote them. This test fails after an incompatible change
// to the record annotation, the seal, or the way that the spec is hashed. With such a change, an upgrade would renew
// every token, or would be unable to remove what an earlier release wrote.
func TestSecretsOfEveryFormatAreKeptAndCanBeReleased(t *testing.T) {
	t.Parallel()
	for file, namespace := range map[string]string{"format-1.yaml": "stored", "format-2.yaml": "stored-2"} {
		t.Run(file, func(t *testing.T) { checkFixture(t, file, namespace) })
	}
}

// The fixture's source gets a new UID, so only the proof in the record can show where the token came from.
func TestAStoredTokenFromASourceIsKeptAndIsReleasedWithItsGrant(t *testing.T) {
	t.Parallel()
	createFixture(t, "format-2-source.yaml")
	target := func() (secret corev1.Secret, err error) {
		err = cluster.Client.Get(t.Context(), client.ObjectKey{Namespace: "stored-web", Name: "signup"}, &secret)
		return secret, err
	}
	stored, err := target()
	if err != nil {
		t.Fatal(err)
	}
	syncUntil := func(done func(*harness) bool) {
		h := newHarnessFor(t, issuer.Sott{}, testbed.SottToken(stored.Namespace, stored.Name, 0))
		h.clock.SetTime(fixtureTime)
		name := client.ObjectKeyFromObject(&stored)
		h.must(testbed.Until(t.Context(), time.Minute, func() error {
			_, _ = h.reconciler.syncTarget(t.Context(), targetKey{resource: name, secret: name})
			if !done(h) {
				return errors.New("the target is not as it should be")
			}
			return nil
		}))
	}

	syncUntil(func(h *harness) bool {
		name := client.ObjectKeyFromObject(&stored)
		latest := h.reconciler.states.outcome(targetKey{resource: name, secret: name})
		return latest != nil && latest.UpToDate
	})
	kept, err := target()
	if err != nil || !reflect.DeepEqual(kept.Data, stored.Data) {
		t.Fatalf("the token was rewritten (%v)", err)
	}

	kept.Annotations = stored.Annotations // The operator has noted the source's new UID meanwhile.
	source := testbed.Source("stored-identity")
	withdrawal := client.RawPatch(types.MergePatchType, []byte(`{"spec": {"grants": null}}`))
	err = errors.Join(cluster.Client.Update(t.Context(), &kept), cluster.Client.Patch(t.Context(), source, withdrawal))
	if err != nil {
		t.Fatal(err)
	}
	syncUntil(func(*harness) bool {
		_, err := target()
		return apierrors.IsNotFound(err)
	})
}

// fixtureTime is when the tokens of the fixtures are a minute old.
var fixtureTime = time.Date(2026, 12, 20, 14, 25, 0, 0, time.UTC)

func createFixture(t *testing.T, file string) {
	if _, err := cluster.Kubectl(t.Context(), "", "create", "-f", "controllers/testdata/"+file); err != nil {
		t.Fatal(err)
	}
}

// checkFixture creates the objects in a file, and calls checkKeptAndReleased for each resource among them.
func checkFixture(t *testing.T, file, namespace string) {
	createFixture(t, file)
	for _, kind := range issuer.Kinds() {
		empty, _ := cluster.Client.Scheme().New(v1alpha1.GroupVersion.WithKind(kind.Name() + "List"))
		list := empty.(client.ObjectList)
		h := newHarnessFor(t, kind, nil)
		h.must(cluster.Client.List(t.Context(), list, client.InNamespace(namespace)))
		resources, err := meta.ExtractList(list)
		if err != nil || len(resources) == 0 {
			t.Fatalf("the file has no %s (%v)", kind.Name(), err)
		}
		h.clock.SetTime(fixtureTime)
		for _, resource := range resources {
			h.resource = resource.(v1alpha1.Resource)
			h.checkKeptAndReleased()
		}
	}
}

// checkKeptAndReleased takes a resource with one target, which Helm created and the operator adopted. It checks that
// the stored token is not rewritten. It then renames the target, and checks that the old Secret is fully released.
func (h *harness) checkKeptAndReleased() {
	target := func() *corev1.Secret {
		var secret corev1.Secret
		h.must(cluster.Client.Get(h.Context(), client.ObjectKeyFromObject(h.resource), &secret))
		return &secret
	}
	stored := target()
	h.syncOnce()
	h.wantReadyReason("Issued")
	if !reflect.DeepEqual(target().Data, stored.Data) {
		h.Errorf("%s was rewritten", stored.Name)
	}
	if label := target().Labels[v1alpha1.ManagedByLabel]; label != "Helm" {
		h.Errorf("%s is managed by %s", stored.Name, label)
	}

	originalAnnotations := map[string]string{v1alpha1.OwnerAnnotation: stored.Annotations[v1alpha1.OwnerAnnotation]}
	h.resource.Common().Targets = []v1alpha1.Target{{Name: stored.Name + "-renamed"}}
	h.must(cluster.Client.Update(h.Context(), h.resource))
	h.must(testbed.Until(h.Context(), time.Minute, func() error {
		h.advanceClock(time.Second)
		h.syncOnce()
		released := target()
		hasOriginalData := len(released.Data) == 1 && released.Data["theirs"] != nil
		hasOriginalAnnotations := maps.Equal(released.Annotations, originalAnnotations)
		hasOriginalLabels := maps.Equal(released.Labels, map[string]string{v1alpha1.ManagedByLabel: "Helm"})
		if !hasOriginalData || !hasOriginalAnnotations || !hasOriginalLabels {
			return errors.New(stored.Name + " is not as it was before the operator adopted it")
		}
		return nil
	}))
}
