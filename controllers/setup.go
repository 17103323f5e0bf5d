package controllers

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/util/workqueue"
	"k8s.io/utils/clock"
	"sigs.k8s.io/controller-runtime/pkg/builder"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/controller"
	"sigs.k8s.io/controller-runtime/pkg/controller/priorityqueue"
	"sigs.k8s.io/controller-runtime/pkg/handler"
	"sigs.k8s.io/controller-runtime/pkg/manager"
	ctrlmetrics "sigs.k8s.io/controller-runtime/pkg/metrics"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/operator/events"
	"github.com/sott-operator/sott-operator/internal/operator/metrics"
	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
)

// Setup adds a controller, its metrics and its probes for each kind to a manager made with [Options.Manager].
func Setup(ctx context.Context, mgr manager.Manager, options Options) error {
	reconcilers, err := newReconcilers(ctx, mgr, options)
	if err != nil {
		return err
	}
	for _, r := range reconcilers {
		err := errors.Join(r.watch(ctx, mgr, options.Concurrency), ctrlmetrics.Registry.Register(r.metrics), mgr.AddHealthzCheck(r.kind.Name(), r.alive))
		for _, collector := range metrics.Keys(r.kind) {
			err = errors.Join(err, ctrlmetrics.Registry.Register(collector))
		}
		if err != nil {
			return fmt.Errorf("setting up %s: %w", r.kind.Name(), err)
		}
	}
	if options.Pods != nil {
		if err := errors.Join(mgr.Add(options.Pods), ctrlmetrics.Registry.Register(options.Pods.Results)); err != nil {
			return err
		}
	}
	return mgr.AddReadyzCheck("caches", synced(mgr.GetCache()))
}

// newReconcilers asks for every informer before the manager starts, so a standby's caches are as warm as the leader's.
func newReconcilers(ctx context.Context, mgr manager.Manager, options Options) ([]*Reconciler, error) {
	if err := targets.Index(ctx, mgr.GetFieldIndexer()); err != nil {
		return nil, fmt.Errorf("watching Secrets: %w", err)
	}
	var namespaces client.Reader
	if len(options.Scope.Namespaces) == 0 {
		namespaces = mgr.GetCache()
		if _, err := mgr.GetCache().GetInformer(ctx, watchcache.Namespace()); err != nil {
			return nil, fmt.Errorf("watching Namespaces: %w", err)
		}
	}
	store := &credentials.Store{Cache: mgr.GetCache(), Live: mgr.GetAPIReader()}
	recorder := events.NewRecorder(mgr.GetClient())
	var reconcilers []*Reconciler
	for _, kind := range options.Kinds {
		if err := mgr.GetFieldIndexer().IndexField(ctx, kind.New(), dependsOnIndex, dependencies); err != nil {
			return nil, fmt.Errorf("watching %s: %w", kind.Name(), err)
		}
		reconcilers = append(reconcilers, &Reconciler{
			kind:        kind,
			client:      mgr.GetClient(),
			live:        mgr.GetAPIReader(),
			namespaces:  namespaces,
			scope:       options.Scope,
			credentials: store,
			events:      recorder,
			metrics:     metrics.New(kind, mgr.GetCache(), options.Scope),
			pods:        options.Pods,
			outage:      newOutage(),
			clock:       clock.RealClock{},
		})
	}
	return reconcilers, mgr.Add(recorder)
}

func (r *Reconciler) watch(ctx context.Context, mgr manager.Manager, concurrency int) error {
	watches := builder.ControllerManagedBy(mgr).
		Named(strings.ToLower(r.kind.Name())).
		For(r.kind.New()).
		Watches(watchcache.Secret(), handler.EnqueueRequestsFromMapFunc(r.forSecret))
	if r.namespaces != nil {
		watches.Watches(watchcache.Namespace(), handler.EnqueueRequestsFromMapFunc(r.forNamespace))
	}
	return watches.WithOptions(controller.Options{
		MaxConcurrentReconciles: concurrency,
		RateLimiter:             workqueue.NewTypedItemExponentialFailureRateLimiter[reconcile.Request](rotation.MinBackoff, rotation.MaxBackoff),
		NewQueue: func(name string, limiter workqueue.TypedRateLimiter[reconcile.Request]) workqueue.TypedRateLimitingInterface[reconcile.Request] {
			queue := expiryQueue{
				PriorityQueue: priorityqueue.New(name, func(o *priorityqueue.Opts[reconcile.Request]) { o.RateLimiter = limiter }),
				expiry:        func(name types.NamespacedName) time.Time { return r.expiry(ctx, name) },
			}
			r.wake, r.waiting = queue.addAll, queue.Len
			return queue
		},
	}).Complete(r)
}

// expiry goes by the last pass, or by the status after a restart. It sets an order and decides nothing.
func (r *Reconciler) expiry(ctx context.Context, name types.NamespacedName) time.Time {
	if rank := r.memories.rank(name); rank != nil {
		return *rank
	}
	resource := r.kind.New()
	if r.client.Get(ctx, name, resource, client.UnsafeDisableDeepCopy) != nil || resource.TokenStatus().ExpiresAt == nil {
		return time.Time{}
	}
	return resource.TokenStatus().ExpiresAt.Time
}
