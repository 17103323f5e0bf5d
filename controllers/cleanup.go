package controllers

import (
	"context"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/operator/delivery"
)

// unwanted releases the Secrets that the spec dropped or that lost their consent.
// A suspended resource gets no new Secret for a dropped one, so it keeps those.
func (r *Reconciler) unwanted(ctx context.Context, job delivery.Job, consent targets.Consent) delivery.Release {
	resource := consent.Resource
	return delivery.Release{
		Keep: func(secret types.NamespacedName) bool {
			return (job.Plan.Wants(secret) || job.Suspended) && consent.Refusal(ctx, secret.Namespace) == ""
		},
		Confirm: func() (bool, error) {
			ctx, cancel := patiently(ctx, resource)
			defer cancel()
			current := r.kind.New()
			err := r.live.Get(ctx, client.ObjectKeyFromObject(resource), current)
			return err == nil && current.GetUID() == resource.GetUID() && current.GetGeneration() == resource.GetGeneration(), client.IgnoreNotFound(err)
		},
	}
}

// sweepMargin stands in for the margin of a resource that is gone.
const sweepMargin = time.Minute

// sweep releases the Secrets of a resource that is not in the cache. It stands
// in for a finalizer: a Secret's own watch brings it here, also after a restart.
func (r *Reconciler) sweep(ctx context.Context, name types.NamespacedName, memory *memory) (reconcile.Result, error) {
	job := r.ownerJob(name)
	job.Policy.RenewBefore = sweepMargin
	var report delivery.Report
	err := memory.ledger.Release(ctx, job, delivery.Release{Confirm: func() (bool, error) {
		ctx, cancel := context.WithTimeout(ctx, delivery.Patience(sweepMargin))
		defer cancel()
		err := r.live.Get(ctx, name, r.kind.New())
		return apierrors.IsNotFound(err), client.IgnoreNotFound(err)
	}}, &report)
	if err != nil {
		return reconcile.Result{}, err
	}
	if report.WakeAt.IsZero() {
		r.forget(name)
		return reconcile.Result{}, nil
	}
	for _, failure := range report.Problems {
		log.FromContext(ctx).Info(failure.Message, "reason", failure.Reason)
	}
	return reconcile.Result{RequeueAfter: rotation.Sleep(report.WakeAt, r.clock.Now())}, nil
}

func (r *Reconciler) forget(name types.NamespacedName) {
	r.memories.forget(name)
	r.outage.forget(name)
}
