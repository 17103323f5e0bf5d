package controllers

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/wait"
	typedcorev1 "k8s.io/client-go/kubernetes/typed/core/v1"
	typedeventsv1 "k8s.io/client-go/kubernetes/typed/events/v1"
	"k8s.io/client-go/util/workqueue"
	"k8s.io/utils/clock"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/controller"
	"sigs.k8s.io/controller-runtime/pkg/manager"
	ctrlmetrics "sigs.k8s.io/controller-runtime/pkg/metrics"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"
	"sigs.k8s.io/controller-runtime/pkg/source"

	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/operator/credstore"
	"github.com/sott-operator/sott-operator/internal/operator/events"
	"github.com/sott-operator/sott-operator/internal/operator/metrics"
	"github.com/sott-operator/sott-operator/internal/operator/podrefresh"
	"github.com/sott-operator/sott-operator/internal/operator/requests"
	"github.com/sott-operator/sott-operator/internal/operator/resources"
	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
)

// workers need be few, since a pass waits for nothing.
const workers = 2

// Options configure the reconcilers.
type Options struct {
	Kinds []issuer.Kind
	// Concurrency is how many requests are sent at a time, not counting those that are overdue.
	Concurrency int
	Scope       watchcache.Scope
	// Pods serves spec.refreshPods. It is nil unless the administrator allows that.
	Pods *podrefresh.Refresher
}

// Setup adds a controller, its metrics and its probes for each kind to a manager, which must be started with the same context.
func Setup(ctx context.Context, mgr manager.Manager, options Options) error {
	reconcilers, err := newReconcilers(ctx, mgr, options, clock.RealClock{})
	if err != nil {
		return err
	}
	collectors := metrics.Requests(reconcilers[0].scheduler)
	for _, r := range reconcilers {
		if err := errors.Join(r.watch(mgr), mgr.AddHealthzCheck(r.api.Kind.Name(), r.alive)); err != nil {
			return fmt.Errorf("setting up %s: %w", r.api.Kind.Name(), err)
		}
		collectors = append(append(collectors, r.metrics), metrics.Keys(r.api.Kind)...)
	}
	if options.Pods != nil {
		collectors, err = append(collectors, options.Pods.Results), mgr.Add(options.Pods)
	}
	for _, collector := range collectors {
		err = errors.Join(err, ctrlmetrics.Registry.Register(collector))
	}
	return errors.Join(err, mgr.AddReadyzCheck("caches", func(*http.Request) error {
		if !reconcilers[0].cache.Ready() {
			return errors.New("the caches are not filled; check the CRDs, the RBAC and the way to the API server")
		}
		return nil
	}))
}

func newReconcilers(ctx context.Context, mgr manager.Manager, options Options, clock clock.PassiveClock) ([]*Reconciler, error) {
	cluster, transport := mgr.GetConfig(), mgr.GetHTTPClient()
	core, coreErr := typedcorev1.NewForConfigAndClient(cluster, transport)
	eventsAPI, err := typedeventsv1.NewForConfigAndClient(cluster, transport)
	clients := make([]*resources.Client, len(options.Kinds))
	for i := 0; err == nil && i < len(clients); i++ {
		clients[i], err = resources.NewClient(options.Kinds[i], cluster, transport)
	}
	if err := errors.Join(coreErr, err); err != nil {
		return nil, err
	}
	watched, err := watchcache.New(cluster, transport, options.Scope, clients)
	if err != nil {
		return nil, err
	}
	scheduler, credentials := requests.NewScheduler(ctx, options.Concurrency, clock), &credstore.Store{Cache: watched, API: core}
	recorder := events.NewRecorder(eventsAPI, scheduler)
	var reconcilers []*Reconciler
	for i, kind := range watched.Kinds() {
		reconcilers = append(reconcilers, &Reconciler{
			scope: options.Scope, cache: kind, api: clients[i], secrets: targets.Store{API: core}, credentials: credentials,
			scheduler: scheduler, events: recorder, metrics: metrics.New(options.Kinds[i], kind.Resources), pods: options.Pods,
			states: states{all: map[types.NamespacedName]*state{}},
		})
	}
	return reconcilers, errors.Join(mgr.Add(recorder), mgr.Add(managedCache{watched: watched, stopping: ctx}))
}

func (r *Reconciler) watch(mgr manager.Manager) error {
	// The scheduler sets the order of requests, so passes need no priorities.
	c, err := controller.New(strings.ToLower(r.api.Kind.Name()), mgr, controller.Options{Reconciler: r, MaxConcurrentReconciles: workers, UsePriorityQueue: new(false)})
	if err != nil {
		return err
	}
	return c.Watch(source.Func(func(_ context.Context, queue workqueue.TypedRateLimitingInterface[reconcile.Request]) error {
		r.wake = func(name types.NamespacedName) { queue.Add(reconcile.Request{NamespacedName: name}) }
		r.cache.Listen(watchcache.Listener{Changed: r.wake, Relisted: func() {
			r.scheduler.Recover() // The API server answers again.
			for _, name := range r.states.names() {
				r.wake(name)
			}
		}})
		return nil
	}))
}

// A managedCache is started as the manager's own is: on a standby too, and ahead of the election.
type managedCache struct {
	cache.Cache // Nil. The manager calls only the methods below.
	watched     *watchcache.Cache
	stopping    context.Context
}

func (m managedCache) GetCache() cache.Cache           { return m }
func (m managedCache) Start(ctx context.Context) error { return m.watched.Start(ctx) }

// WaitForCacheSync also gives way when the process is to stop, which a manager that waits would not notice.
func (m managedCache) WaitForCacheSync(context.Context) bool {
	_ = wait.PollUntilContextCancel(m.stopping, 10*time.Millisecond, true, func(context.Context) (bool, error) { return m.watched.Ready(), nil })
	return true
}
