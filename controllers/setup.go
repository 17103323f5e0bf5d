package controllers

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/wait"
	typedcorev1 "k8s.io/client-go/kubernetes/typed/core/v1"
	typedeventsv1 "k8s.io/client-go/kubernetes/typed/events/v1"
	"k8s.io/client-go/util/workqueue"
	"k8s.io/utils/clock"
	"sigs.k8s.io/controller-runtime/pkg/controller"
	"sigs.k8s.io/controller-runtime/pkg/manager"
	ctrlmetrics "sigs.k8s.io/controller-runtime/pkg/metrics"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"
	"sigs.k8s.io/controller-runtime/pkg/source"

	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/operator/credstore"
	"github.com/sott-operator/sott-operator/internal/operator/election"
	"github.com/sott-operator/sott-operator/internal/operator/events"
	"github.com/sott-operator/sott-operator/internal/operator/fairqueue"
	"github.com/sott-operator/sott-operator/internal/operator/metrics"
	"github.com/sott-operator/sott-operator/internal/operator/podrefresh"
	"github.com/sott-operator/sott-operator/internal/operator/resources"
	"github.com/sott-operator/sott-operator/internal/operator/status"
	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
)

// maxIdle is many times the longest that a target goes without a look.
const maxIdle = 15 * time.Minute

// Options configure the reconcilers.
type Options struct {
	Kinds []issuer.Kind
	// Concurrency is how many requests are sent at a time while the API server keeps answering.
	Concurrency int
	Scope       watchcache.Scope
	// Pods serves spec.refreshPods. It is nil unless the administrator allows that.
	Pods *podrefresh.Refresher
	// Election is nil if this replica is the only one.
	Election *election.Election
}

// An operator is the reconcilers of all kinds, and what they share.
type operator struct {
	options     Options
	cache       *watchcache.Cache
	scheduler   *fairqueue.Scheduler
	events      *events.Recorder
	reconcilers []*Reconciler
	// elected is closed when this replica first leads.
	elected chan struct{}
}

// Setup adds a controller for each kind to a manager, with their metrics and probes.
// The manager must not hold an election of its own.
func Setup(mgr manager.Manager, options Options) error {
	o, err := newOperator(mgr, options, clock.RealClock{})
	if err != nil {
		return err
	}
	collectors := metrics.Requests(o.scheduler)
	runnables := []manager.Runnable{o.cache, o.events, manager.RunnableFunc(o.lead)}
	for _, r := range o.reconcilers {
		err = errors.Join(r.watch(mgr), mgr.AddHealthzCheck(r.api.Kind.Name(), r.alive))
		if err != nil {
			return fmt.Errorf("setting up %s: %w", r.api.Kind.Name(), err)
		}
		collectors = append(collectors, r.metrics)
		collectors = append(collectors, metrics.Keys(r.api.Kind)...)
	}
	if options.Pods != nil {
		collectors = append(collectors, options.Pods.Results)
		runnables = append(runnables, manager.RunnableFunc(o.refreshPods))
	}
	for _, collector := range collectors {
		err = errors.Join(err, ctrlmetrics.Registry.Register(collector))
	}
	for _, runnable := range runnables {
		err = errors.Join(err, mgr.Add(runnable))
	}
	return errors.Join(err, mgr.AddReadyzCheck("caches", o.ready))
}

func newOperator(mgr manager.Manager, options Options, clock clock.PassiveClock) (*operator, error) {
	cluster, transport := mgr.GetConfig(), mgr.GetHTTPClient()
	core, err := typedcorev1.NewForConfigAndClient(cluster, transport)
	if err != nil {
		return nil, err
	}
	eventsAPI, err := typedeventsv1.NewForConfigAndClient(cluster, transport)
	if err != nil {
		return nil, err
	}
	clients := make([]*resources.Client, len(options.Kinds))
	for i, kind := range options.Kinds {
		clients[i], err = resources.NewClient(kind, cluster, transport)
		if err != nil {
			return nil, err
		}
	}
	o := &operator{
		options:   options,
		scheduler: fairqueue.NewScheduler(options.Concurrency),
		elected:   make(chan struct{}),
	}
	o.events = events.NewRecorder(eventsAPI, o.scheduler)
	o.cache, err = watchcache.New(cluster, transport, options.Scope, clients)
	if err != nil {
		return nil, err
	}

	secrets := targets.Store{API: core.RESTClient()}
	credentials := &credstore.Store{Cache: o.cache, Secrets: secrets, Clock: clock}
	for i, cache := range o.cache.Kinds() {
		r := &Reconciler{
			scope:        options.Scope,
			cache:        cache,
			api:          clients[i],
			secrets:      secrets,
			credentials:  credentials,
			statusClient: status.Client{API: clients[i], Events: o.events, Clock: clock},
			events:       o.events,
			metrics:      metrics.New(options.Kinds[i], cache.Resources),
			pods:         options.Pods,
			clock:        clock,
			leading:      o.leading,
			memory:       memory{clock: clock},
		}
		r.targetQueue = fairqueue.New(fairqueue.Config[targetKey]{
			Scheduler: o.scheduler, Place: r.placeTarget, Sync: r.syncTarget,
		})
		r.statusQueue = fairqueue.New(fairqueue.Config[types.NamespacedName]{
			Scheduler: o.scheduler, Place: r.placeStatus, Sync: r.syncStatus,
		})
		o.reconcilers = append(o.reconcilers, r)
	}
	return o, nil
}

// watch has the cache's events drive a controller, and starts the reconciler's two queues with the manager.
func (r *Reconciler) watch(mgr manager.Manager) error {
	// The order of the work is set in the two queues, so this one needs no priorities.
	options := controller.Options{Reconciler: r, UsePriorityQueue: new(false)}
	c, err := controller.New(strings.ToLower(r.api.Kind.Name()), mgr, options)
	if err != nil {
		return err
	}
	listen := func(_ context.Context, queue workqueue.TypedRateLimitingInterface[reconcile.Request]) error {
		r.wake = func(name types.NamespacedName) { queue.Add(reconcile.Request{NamespacedName: name}) }
		r.cache.Listen(watchcache.Listener{
			Changed:       r.wake,
			StatusChanged: r.statusChanged,
			SecretChanged: r.secretChanged,
			Relisted:      r.wakeAllKnown,
		})
		return nil
	}
	return errors.Join(c.Watch(source.Func(listen)), mgr.Add(r.targetQueue), mgr.Add(r.statusQueue))
}

// wakeAllKnown finds the resources that were deleted while the cache was not watching.
func (r *Reconciler) wakeAllKnown() {
	for _, name := range r.memory.names() {
		r.wake(name)
	}
}

func (o *operator) leading() bool {
	return o.options.Election == nil || o.options.Election.Leading()
}

// lead takes part in the election once the cache is filled, so that a replica that cannot work does not win it.
func (o *operator) lead(ctx context.Context) error {
	noteElected := sync.OnceFunc(func() { close(o.elected) })
	if o.options.Election == nil {
		noteElected()
		return nil
	}
	filled := func(context.Context) (bool, error) { return o.cache.Ready(), nil }
	stopped := wait.PollUntilContextCancel(ctx, 10*time.Millisecond, true, filled) != nil
	if stopped {
		return nil
	}
	o.options.Election.Run(ctx, func() {
		noteElected() // A replica starts as a standby, so the first change makes it the leader.
		for _, r := range o.reconcilers {
			r.memory.forgetAll()
			r.cache.Replay()
		}
	})
	return nil
}

// refreshPods waits for the election, so that a standby does not watch pods.
func (o *operator) refreshPods(ctx context.Context) error {
	select {
	case <-o.elected:
		return o.options.Pods.Start(ctx)
	case <-ctx.Done():
		return nil
	}
}

func (o *operator) ready(*http.Request) error {
	if !o.cache.Ready() {
		return errors.New("the caches are not filled; check the CRDs, the RBAC and the way to the API server")
	}
	return nil
}

// alive fails when there are resources to look after, and none has been looked at for a long time.
// An API server that is away does not fail it: a restart would not help.
func (r *Reconciler) alive(*http.Request) error {
	idle := r.memory.idleFor()
	if idle > maxIdle {
		return fmt.Errorf("no %s has been looked at for %v", r.api.Kind.Name(), idle.Round(time.Second))
	}
	return nil
}
