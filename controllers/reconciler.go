// Package controllers holds the one reconciler that serves every kind of token.
package controllers

import (
	"cmp"
	"context"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/kubelet"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/operator/credstore"
	"github.com/sott-operator/sott-operator/internal/operator/delivery"
	"github.com/sott-operator/sott-operator/internal/operator/events"
	"github.com/sott-operator/sott-operator/internal/operator/metrics"
	"github.com/sott-operator/sott-operator/internal/operator/podrefresh"
	"github.com/sott-operator/sott-operator/internal/operator/requests"
	"github.com/sott-operator/sott-operator/internal/operator/resources"
	"github.com/sott-operator/sott-operator/internal/operator/status"
	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
)

// +kubebuilder:rbac:groups=tokens.sott.dev,resources=sotttokens;opentoktokens,verbs=get;list;watch
// +kubebuilder:rbac:groups=tokens.sott.dev,resources=sotttokens/status;opentoktokens/status,verbs=update
// +kubebuilder:rbac:groups="",resources=secrets,verbs=get;list;watch;create;patch;delete
// +kubebuilder:rbac:groups="",resources=namespaces,verbs=list;watch
// +kubebuilder:rbac:groups=events.k8s.io,resources=events,verbs=create

// A Reconciler keeps the targets of one kind of resource fresh.
type Reconciler struct {
	scope       watchcache.Scope
	cache       *watchcache.Kind
	api         *resources.Client
	secrets     targets.Store
	credentials *credstore.Store
	scheduler   *requests.Scheduler
	events      *events.Recorder
	metrics     *metrics.Collector
	pods        *podrefresh.Refresher // Nil unless the administrator allows it.
	// wake queues a resource for a pass.
	wake   func(types.NamespacedName)
	states states
}

// Reconcile makes one pass over a resource. It waits for no request: the end of
// each brings another pass. A failure is not an error here but a condition, and
// every pass over a resource that exists asks for the next.
func (r *Reconciler) Reconcile(ctx context.Context, request reconcile.Request) (reconcile.Result, error) {
	name := request.NamespacedName
	if !r.cache.Serves(name.Namespace) {
		return reconcile.Result{}, nil // The cache queues it again once it is filled.
	}
	state := r.stateOf(name)
	cached, entry := r.cache.Resource(name)
	resource := state.status.Collect(ctx, cached, entry)
	switch {
	case resource == nil:
		return r.sweep(ctx, name, state), nil
	case !r.scope.Selects(resource):
		r.states.forget(name)
		return reconcile.Result{}, nil // Any write would work against another shard.
	}

	goal, retryAt := r.gather(resource, state)
	if goal == nil {
		state.targets.Withdraw() // Neither the credentials nor their consent are known just now.
		return r.sleepUntil(retryAt), nil
	}
	report := state.targets.Sync(goal)
	report.Fail(cmp.Or(state.problem, state.verdict.Problem))
	statusAt := r.report(resource, state, goal, report)
	return r.sleepUntil(retryAt, report.WakeAt, statusAt, state.verdict.WakeAt), nil
}

// report passes on what a pass found, and returns when its status may be tried again.
func (r *Reconciler) report(resource v1alpha1.Resource, state *state, goal *delivery.Goal, report *delivery.Report) time.Time {
	r.metrics.Count(report)
	refresh := kubelet.Refresh{Enabled: r.pods != nil}
	if refresh.Enabled && resource.Common().RefreshPods {
		for _, secret := range report.Rewritten {
			r.pods.Refresh(secret, state.caller.Wake)
		}
		refresh.Failure = r.pods.Failure(goal.Plan.Serves)
	}
	if report.Unsettled || state.verdict.Pending {
		return time.Time{}
	}
	return state.status.Write(resource, status.Next(resource, report, refresh, state.verdict.Condition, r.scheduler.Now()))
}

// sweep releases the Secrets of a resource that is not in the cache. It stands
// in for a finalizer: a Secret's own watch brings it here, also after a restart.
func (r *Reconciler) sweep(ctx context.Context, name types.NamespacedName, state *state) reconcile.Result {
	state.credentials.Withdraw(&state.caller)
	state.setIssuer(nil, nil)
	report := state.targets.Sync(r.goalOfGone(name))
	if !report.Busy {
		r.states.forget(name)
		return reconcile.Result{}
	}
	if report.Failures > 0 && len(report.Problems) > 0 {
		log.FromContext(ctx).Info(report.Problems[0].Message, "reason", report.Problems[0].Reason)
	}
	return r.sleepUntil(report.WakeAt)
}

func (r *Reconciler) sleepUntil(deadlines ...time.Time) reconcile.Result {
	var first time.Time
	for _, deadline := range deadlines {
		first = rotation.Earlier(first, deadline)
	}
	return reconcile.Result{RequeueAfter: rotation.Sleep(first, r.scheduler.Now())}
}
