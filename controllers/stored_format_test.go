package controllers

import (
	"errors"
	"maps"
	"reflect"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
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

// checkFixture creates the objects in a file, and calls checkKeptAndReleased for each resource among them.
func checkFixture(t *testing.T, file, namespace string) {
	if _, err := cluster.Kubectl(t.Context(), "", "create", "-f", "controllers/testdata/"+file); err != nil {
		t.Fatal(err)
	}
	for _, kind := range issuer.Kinds() {
		empty, _ := cluster.Client.Scheme().New(v1alpha1.GroupVersion.WithKind(kind.Name() + "List"))
		list := empty.(client.ObjectList)
		h := newHarnessFor(t, kind, nil)
		h.must(cluster.Client.List(t.Context(), list, client.InNamespace(namespace)))
		resources, err := meta.ExtractList(list)
		if err != nil || len(resources) == 0 {
			t.Fatalf("the file has no %s (%v)", kind.Name(), err)
		}
		h.clock.SetTime(time.Date(2026, 12, 20, 14, 25, 0, 0, time.UTC)) // The tokens are a minute old at this time.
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
