package controllers

import (
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// A buggyKind panics while the desired state is worked out, which every job does, until it is mended.
type buggyKind struct {
	issuer.Sott
	mended *atomic.Bool
}

func (k buggyKind) Issuer(resource v1alpha1.Resource, creds issuer.Credentials) (*issuer.Issuer, *problem.Problem) {
	if !k.mended.Load() {
		panic("a bug")
	}
	return k.Sott.Issuer(resource, creds)
}

// awaitReadyReason waits until the queues have given the Ready condition this reason.
func (h *harness) awaitReadyReason(want string) {
	h.Helper()
	h.must(testbed.Until(h.Context(), time.Minute, func() error {
		h.must(cluster.Client.Get(h.Context(), client.ObjectKeyFromObject(h.resource), h.resource))
		ready := meta.FindStatusCondition(h.resource.TokenStatus().Conditions, v1alpha1.ConditionReady)
		if ready == nil || ready.Reason != want {
			return fmt.Errorf("got %+v, want %s", ready, want)
		}
		return nil
	}))
}

func TestAPanicInReconcileBecomesACondition(t *testing.T) {
	h := newHarness(t, 0)
	h.reconciler.targetQueue = nil // Using it panics.
	go func() { _ = h.reconciler.statusQueue.Start(t.Context()) }()
	request := reconcile.Request{NamespacedName: client.ObjectKeyFromObject(h.resource)}
	if result, err := h.reconciler.Reconcile(t.Context(), request); err != nil || result.RequeueAfter == 0 {
		t.Errorf("it is not tried again: %v, %v", result, err)
	}
	h.awaitReadyReason(v1alpha1.ReasonInternalError)
}

func TestAPanicBecomesACondition(t *testing.T) {
	kind := buggyKind{mended: &atomic.Bool{}}
	h := newHarnessFor(t, kind, newHarness(t, 0).resource)
	name := client.ObjectKeyFromObject(h.resource)
	go func() { _ = h.reconciler.targetQueue.Start(t.Context()) }()
	go func() { _ = h.reconciler.statusQueue.Start(t.Context()) }()
	h.reconciler.targetQueue.Add(targetKey{resource: name, secret: name})
	h.awaitReadyReason(v1alpha1.ReasonInternalError)

	kind.mended.Store(true)
	h.clock.SetTime(h.clock.Now().Add(panicReportedFor))
	h.reconciler.targetQueue.Add(targetKey{resource: name, secret: name})
	h.awaitReadyReason(v1alpha1.ReasonIssued)
}

func TestARenewalWhoseStatusIsPutOffIsNotOverdueInTheMetrics(t *testing.T) {
	h := newHarness(t, 0)
	h.syncOnce()
	name := client.ObjectKeyFromObject(h.resource)
	h.clock.SetTime(h.clock.Now().Add(6 * time.Minute))
	if h.reconciler.nextRenewal(h.resource).After(h.clock.Now()) {
		t.Error("a renewal that is due does not show as due")
	}
	_, err := h.reconciler.syncTarget(t.Context(), targetKey{resource: name, secret: name})
	h.must(err)
	if !h.reconciler.nextRenewal(h.resource).After(h.clock.Now()) {
		t.Error("the renewal shows as due, although only its status is")
	}
}
