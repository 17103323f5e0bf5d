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
	"github.com/sott-operator/sott-operator/pkg/loginradius"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// A change to the record, the seal or an issuer's shape fails here. It would make
// an upgrade renew every token, or leave behind what an older release wrote.
func TestSecretsOfEveryFormatAreKeptAndCanBeReleased(t *testing.T) {
	t.Parallel()
	for file, namespace := range map[string]string{"format-1.yaml": "stored", "format-2.yaml": "stored-2"} {
		t.Run(file, func(t *testing.T) { keepsAndReleasesAll(t, file, namespace) })
	}
}

func keepsAndReleasesAll(t *testing.T, file, namespace string) {
	if _, err := cluster.Kubectl(t.Context(), "", "create", "-f", "controllers/testdata/"+file); err != nil {
		t.Fatal(err)
	}
	nowhere, err := loginradius.NewAPI("http://127.0.0.1:0", nil)
	if err != nil {
		t.Fatal(err)
	}
	for _, kind := range issuer.Kinds(nowhere) {
		empty, _ := cluster.Client.Scheme().New(v1alpha1.GroupVersion.WithKind(kind.Name() + "List"))
		list := empty.(client.ObjectList)
		r := rigFor(t, kind, nil)
		r.must(cluster.Client.List(t.Context(), list, client.InNamespace(namespace)))
		resources, err := meta.ExtractList(list)
		if err != nil || len(resources) == 0 {
			t.Fatalf("the file has no %s (%v)", kind.Name(), err)
		}
		r.clock.SetTime(time.Date(2026, 12, 20, 14, 25, 0, 0, time.UTC)) // A minute after they were minted.
		for _, resource := range resources {
			r.resource = resource.(v1alpha1.Resource)
			r.keepsAndReleases()
		}
	}
}

// keepsAndReleases takes a resource whose one target was handed over.
func (r *rig) keepsAndReleases() {
	target := func() *corev1.Secret {
		var secret corev1.Secret
		r.must(cluster.Client.Get(r.Context(), client.ObjectKeyFromObject(r.resource), &secret))
		return &secret
	}
	stored := target()
	r.pass()
	r.wantReason("Issued")
	if !reflect.DeepEqual(target().Data, stored.Data) {
		r.Errorf("%s was rewritten", stored.Name)
	}
	if label := target().Labels[v1alpha1.ManagedByLabel]; label != "Helm" {
		r.Errorf("%s is managed by %s", stored.Name, label)
	}

	handOver := map[string]string{v1alpha1.OwnerAnnotation: stored.Annotations[v1alpha1.OwnerAnnotation]}
	r.resource.Common().Targets = []v1alpha1.Target{{Name: stored.Name + "-renamed"}}
	r.must(cluster.Client.Update(r.Context(), r.resource))
	r.must(testbed.Until(r.Context(), time.Minute, func() error {
		r.step(time.Second)
		r.pass()
		left := target()
		if len(left.Data) != 1 || left.Data["theirs"] == nil || !maps.Equal(left.Annotations, handOver) || !maps.Equal(left.Labels, map[string]string{v1alpha1.ManagedByLabel: "Helm"}) {
			return errors.New(stored.Name + " is not as it was handed over")
		}
		return nil
	}))
}
