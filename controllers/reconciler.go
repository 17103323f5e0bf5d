// Package controllers holds the one reconciler that serves every kind of token, and its watches.
package controllers

import (
	"context"
	"fmt"
	"time"

	"k8s.io/apimachinery/pkg/api/equality"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/utils/clock"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/internal/operator/delivery"
	"github.com/sott-operator/sott-operator/internal/operator/events"
	"github.com/sott-operator/sott-operator/internal/operator/metrics"
	"github.com/sott-operator/sott-operator/internal/operator/podrefresh"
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
	kind        issuer.Kind
	client      client.Client // Reads from the cache.
	live        client.Reader
	namespaces  client.Reader // Nil if Namespaces cannot be read.
	scope       watchcache.Scope
	credentials *credentials.Store
	events      *events.Recorder
	metrics     *metrics.Collector
	clock       clock.PassiveClock
	pods        *podrefresh.Refresher // Nil unless the administrator allows it.
	memories    memories
	outage      *outage
	// wake queues resources for a pass, and waiting counts those that are ready for one.
	wake    func(...types.NamespacedName)
	waiting func() int
}

// Reconcile makes one pass over a resource. A failure is not an error here: it
// goes into the status, and the next pass is timed by the token's expiry.
func (r *Reconciler) Reconcile(ctx context.Context, request reconcile.Request) (reconcile.Result, error) {
	memory := r.memories.of(request.NamespacedName, r.clock.Now())
	resource, err := r.fetch(ctx, request.NamespacedName, memory)
	switch {
	case apierrors.IsNotFound(err):
		return r.sweep(ctx, request.NamespacedName, memory)
	case err != nil:
		return reconcile.Result{}, err
	case resource.GetDeletionTimestamp() != nil, !r.scope.Selects(resource):
		r.forget(request.NamespacedName)
		return reconcile.Result{}, nil // Any write would work against the garbage collector, or against another shard.
	}

	r.loadIssuer(ctx, resource, memory)
	consent := targets.Consent{Resource: resource, Credentials: memory.credentials, Namespaces: r.namespaces}
	job := r.job(resource, memory.issuer, targets.Resolve(ctx, consent))
	report := r.deliver(ctx, job, memory)
	r.refreshPods(resource, report)
	if err := memory.ledger.Release(ctx, job, r.unwanted(ctx, job, consent), report); err != nil {
		return reconcile.Result{}, err
	}
	if memory.putOffStatus(report, r.waiting) {
		return reconcile.Result{RequeueAfter: time.Millisecond}, nil
	}
	err = r.publish(ctx, resource, report, memory)
	return r.schedule(ctx, report, err, memory), nil
}

// fetch returns the resource, never older than the operator's last write to it.
func (r *Reconciler) fetch(ctx context.Context, name types.NamespacedName, memory *memory) (v1alpha1.Resource, error) {
	cached := r.kind.New()
	if err := r.client.Get(ctx, name, cached); err != nil {
		return nil, err
	}
	return memory.newest(cached), nil
}

func (r *Reconciler) loadIssuer(ctx context.Context, resource v1alpha1.Resource, memory *memory) {
	ctx, cancel := patiently(ctx, resource)
	defer cancel()
	loaded := r.credentials.Load(ctx, resource, memory.credentials)
	spec := revision{resource.GetUID(), resource.GetGeneration()}
	if loaded == memory.credentials && spec == memory.spec {
		return
	}
	var made *issuer.Issuer
	failure := loaded.Problem
	if failure == nil {
		// The old issuer is still held here, so a key that both need is not derived again.
		name := client.ObjectKeyFromObject(resource)
		made, failure = r.kind.Issuer(resource, loaded.Pair, func() { r.wake(name) })
	}
	memory.closeIssuer()
	memory.credentials, memory.spec, memory.issuer, memory.problem = loaded, spec, made, failure
}

func (r *Reconciler) job(resource v1alpha1.Resource, minter *issuer.Issuer, plan *targets.Plan) delivery.Job {
	job := r.ownerJob(client.ObjectKeyFromObject(resource))
	job.Owner.UID, job.Suspended, job.Plan, job.Issuer = resource.GetUID(), resource.Common().Suspend, plan, minter
	job.Policy = rotation.Policy{
		Sealer:      token.Sealer{Owner: job.Owner.String()},
		RenewBefore: rotation.Margin(resource),
		Request:     token.Digest(resource.GetAnnotations()[v1alpha1.RenewRequestedAnnotation]),
	}
	if minter != nil {
		job.Policy.Sealer.Key, job.Policy.Shape = minter.SealKey, token.Digest(minter.Shape)
	}
	return job
}

func (r *Reconciler) ownerJob(name types.NamespacedName) delivery.Job {
	return delivery.Job{
		Store: targets.Store{Cache: r.client, Live: r.live, Writer: r.client},
		Clock: r.clock,
		Owner: targets.Owner{Kind: r.kind.Name(), NamespacedName: name},
	}
}

func (r *Reconciler) deliver(ctx context.Context, job delivery.Job, memory *memory) *delivery.Report {
	name := job.Owner.NamespacedName
	if r.outage.hurry(name) {
		memory.ledger.Hurry()
	}
	memory.rank.Store(new(time.Time)) // The watch may echo a write before the write returns. The old token must not rank that pass.
	report := memory.ledger.Deliver(ctx, job)
	memory.rank.Store(new(report.ExpiresAt))
	report.Fail(memory.problem)
	r.metrics.Count(report)
	if report.Failures > 0 {
		r.outage.failed(name)
	} else if len(report.Renewals) > 0 {
		r.wake(r.outage.renewed(name)...)
	}
	return report
}

func (r *Reconciler) refreshPods(resource v1alpha1.Resource, report *delivery.Report) {
	if r.pods != nil && resource.Common().RefreshPods {
		for _, secret := range report.Rewritten {
			r.pods.Refresh(secret)
		}
	}
}

// publish writes the status if it changed, and then tells of the change.
func (r *Reconciler) publish(ctx context.Context, resource v1alpha1.Resource, report *delivery.Report, memory *memory) error {
	if report.Unsettled && len(report.Problems) == 0 {
		return nil
	}
	before, after := *resource.TokenStatus(), status.Next(resource, report, r.pods != nil, r.clock.Now())
	if equality.Semantic.DeepEqual(before, after) {
		return nil
	}
	ctx, cancel := patiently(ctx, resource)
	defer cancel()
	*resource.TokenStatus() = after
	if err := r.client.Status().Update(ctx, resource); err != nil {
		// The cache may stay behind for long if its watch was cut.
		if current := r.kind.New(); apierrors.IsConflict(err) && r.live.Get(ctx, client.ObjectKeyFromObject(resource), current) == nil {
			memory.remember(current)
		}
		return client.IgnoreNotFound(fmt.Errorf("writing the status: %w", err))
	}
	memory.remember(resource)
	if event := events.Change(&before, &after); event != nil {
		r.events.Record(ctx, r.kind.Name(), resource, *event)
	}
	return nil
}

// schedule always asks for another pass, so that no path ends renewal.
func (r *Reconciler) schedule(ctx context.Context, report *delivery.Report, statusErr error, memory *memory) reconcile.Result {
	now := r.clock.Now()
	if statusErr != nil && !apierrors.IsConflict(statusErr) {
		log.FromContext(ctx).Error(statusErr, "The status is out of date")
	}
	failed := statusErr != nil || memory.problem != nil && memory.problem.Remedy == problem.Retry
	retryAt := memory.backOff(failed, report.ExpiresAt, now)
	return reconcile.Result{RequeueAfter: rotation.Sleep(rotation.Earlier(report.WakeAt, retryAt), now)}
}

func patiently(ctx context.Context, resource v1alpha1.Resource) (context.Context, context.CancelFunc) {
	return context.WithTimeout(ctx, delivery.Patience(rotation.Margin(resource)))
}
