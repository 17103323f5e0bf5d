package controllers

import (
	"errors"
	"testing"
	"time"

	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/operator/fairqueue"
)

// A webhook that hangs on writes may let deletions through.
func TestAReleaseIsNotTakenForTheRecoveryOfItsNamespace(t *testing.T) {
	h := newHarness(t, 0)
	h.syncOnce()
	h.resource.Common().Targets = []v1alpha1.Target{{Name: "renamed"}}
	h.must(cluster.Client.Update(t.Context(), h.resource))
	h.awaitSpec()
	h.advanceClock(time.Minute)

	name := client.ObjectKeyFromObject(h.resource)
	_, err := h.reconciler.syncTarget(t.Context(), targetKey{resource: name, secret: name})
	if h.writes.Load() != 1 || !errors.Is(err, fairqueue.ErrNothingWritten) {
		t.Errorf("after %d writes, the job returned %v", h.writes.Load(), err)
	}
}
