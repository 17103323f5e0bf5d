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
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/controller"
	"sigs.k8s.io/controller-runtime/pkg/manager"
	ctrlmetrics "sigs.k8s.io/controller-runtime/pkg/metrics"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"
	"sigs.k8s.io/controller-runtime/pkg/source"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/decode"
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
	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

// maxIdle is how long a reconciler that has resources may run no job before the liveness probe fails.
// Every target normally has a job at least once a minute.
const maxIdle = 15 * time.Minute

// Options configure the reconcilers.
type Options struct {
	// Kinds are the kinds of resource to serve. Each gets its own [Reconciler].
	Kinds []issuer.Kind
	// LoginRadius is the client for the issuers ServerTime and API, and for spec.verifyCredentials.
	LoginRadius *loginradius.API
	// Limits say how many requests may be in flight at once.
	Limits fairqueue.Limits
	// Scope limits the operator to some namespaces, or to the resources that match a label selector.
	Scope watchcache.Scope
	// PodRefresher implements spec.refreshPods. It is nil unless the operator runs with --refresh-pods.
	PodRefresher *podrefresh.Refresher
	// Election is nil if leader election is turned off. This replica then always acts as the leader.
	Election *election.Election
}

// An operator holds the reconcilers of all kinds, and the components that they share.
type operator struct {
	options     Options
	cache       *watchcache.Cache
	credentials *credstore.Store
	scheduler   *fairqueue.Scheduler
	events      *events.Recorder
	sources     *sourceReconciler
	reconcilers []*Reconciler
	// elected is closed when this replica becomes the leader for the first time.
	elected chan struct{}
}

// Setup adds a controller for each kind to a manager, and registers their metrics and health probes.
// The manager's own leader election must be turned off, because [Options.Election] replaces it.
func Setup(mgr manager.Manager, options Options) error {
	o, err := newOperator(mgr, options, clock.RealClock{})
	if err != nil {
		return err
	}
	collectors := metrics.RequestCollectors(o.scheduler)
	collectors = append(collectors, metrics.DerivedKeyCollectors(o.credentials.DerivedKeys)...)
	collectors = append(collectors, metrics.NewSourceCollector(o.cache.Sources))
	runnables := []manager.Runnable{o.cache, o.events, o.sources.queue, manager.RunnableFunc(o.runElection)}
	for _, r := range o.reconcilers {
		kind := r.kind
		err = errors.Join(
			r.setupWithManager(mgr),
			mgr.AddHealthzCheck(kind.Name(), r.checkLiveness),
		)
		if err != nil {
			return fmt.Errorf("setting up %s: %w", kind.Name(), err)
		}
		collectors = append(collectors, r.metrics)
	}
	if options.PodRefresher != nil {
		collectors = append(collectors, options.PodRefresher.Results)
		runnables = append(runnables, manager.RunnableFunc(o.runPodRefresher))
	}
	for _, collector := range collectors {
		err = errors.Join(err, ctrlmetrics.Registry.Register(collector))
	}
	for _, runnable := range runnables {
		err = errors.Join(err, mgr.Add(runnable))
	}
	return errors.Join(err, mgr.AddReadyzCheck("caches", o.checkReadiness))
}

// newOperator creates the API clients, the shared components and the reconcilers. It starts none of them.
func newOperator(mgr manager.Manager, options Options, clock clock.PassiveClock) (*operator, error) {
	restConfig := mgr.GetConfig()
	httpClient := mgr.GetHTTPClient()
	coreClient, err := typedcorev1.NewForConfigAndClient(restConfig, httpClient)
	if err != nil {
		return nil, err
	}
	eventsClient, err := typedeventsv1.NewForConfigAndClient(restConfig, httpClient)
	if err != nil {
		return nil, err
	}
	resourceClients := make([]*resources.Client[v1alpha1.Resource], len(options.Kinds))
	for i, kind := range options.Kinds {
		resourceClients[i], err = resources.NewClient(kind.Name(), kind.New, restConfig, httpClient)
		if err != nil {
			return nil, err
		}
	}
	sourceClient, err := resources.NewClient(v1alpha1.TokenSourceKind, decode.NewSource, restConfig, httpClient)
	if err != nil {
		return nil, err
	}
	o := &operator{
		options:   options,
		scheduler: fairqueue.NewScheduler(options.Limits),
		elected:   make(chan struct{}),
	}
	o.events = events.NewRecorder(eventsClient, o.scheduler)
	o.cache, err = watchcache.New(restConfig, httpClient, options.Scope, resourceClients, sourceClient)
	if err != nil {
		return nil, err
	}

	secrets := targets.Store{API: coreClient.RESTClient()}
	o.credentials = credstore.New(clusterSecrets{Store: secrets, cache: o.cache}, options.LoginRadius, clock)
	o.sources = o.newSourceReconciler(sourceClient, clock)
	for i, cache := range o.cache.Kinds() {
		statusClient := &status.ResourceClient{
			API:       resourceClients[i],
			Events:    o.events,
			Clock:     clock,
			StatusOf:  v1alpha1.Resource.TokenStatus,
			EventsFor: events.ForStatusChange,
		}
		r := &Reconciler{
			kind:           options.Kinds[i],
			scope:          options.Scope,
			cache:          cache,
			resourceClient: resourceClients[i],
			secrets:        secrets,
			credentials:    o.credentials,
			sources:        o.sources,
			events:         o.events,
			podRefresher:   options.PodRefresher,
			clock:          clock,
			isLeader:       o.isLeader,
			states:         stateStore{clock: clock, statusClient: statusClient},
		}
		r.metrics = metrics.New(r.kind, cache.Resources, r.nextRenewal)
		r.targetQueue = fairqueue.New(fairqueue.Config[targetKey]{
			Scheduler: o.scheduler,
			Classify:  r.classifyTarget,
			Sync:      r.syncTarget,
			OnPanic:   func(key targetKey) { r.onPanic(key.resource) },
		})
		r.statusQueue = fairqueue.New(fairqueue.Config[types.NamespacedName]{
			Scheduler: o.scheduler,
			Classify:  r.classifyStatus,
			Sync:      r.syncStatus,
			OnPanic:   r.onPanic,
		})
		o.reconcilers = append(o.reconcilers, r)
	}
	return o, nil
}

// newSourceReconciler creates the reconciler of sources, and has the cache report to it.
func (o *operator) newSourceReconciler(
	api *resources.Client[*v1alpha1.TokenSource], clock clock.PassiveClock,
) *sourceReconciler {
	r := &sourceReconciler{
		scope:       o.options.Scope,
		cache:       o.cache,
		credentials: o.credentials,
		clock:       clock,
		isLeader:    o.isLeader,
		events:      o.events,
		states:      map[types.NamespacedName]*sourceState{},
		statusClient: &status.SourceClient{
			API:       api,
			Events:    o.events,
			Clock:     clock,
			StatusOf:  func(source *v1alpha1.TokenSource) *v1alpha1.TokenSourceStatus { return &source.Status },
			EventsFor: events.ForSourceStatusChange,
		},
	}
	r.queue = fairqueue.New(fairqueue.Config[types.NamespacedName]{
		Scheduler: o.scheduler,
		Classify:  r.classifySource,
		Sync:      r.syncSource,
		OnPanic:   r.onPanic,
	})
	o.cache.ListenToSources(r.listener())
	return r
}

// setupWithManager creates a controller that calls [Reconciler.Reconcile] when the cache reports a change.
// It adds that controller, the target queue and the status queue to the manager.
func (r *Reconciler) setupWithManager(mgr manager.Manager) error {
	// The target and status queues decide the order of the work, so the controller's own queue needs no priorities.
	options := controller.Options{Reconciler: r, UsePriorityQueue: new(false)}
	c, err := controller.New(strings.ToLower(r.kind.Name()), mgr, options)
	if err != nil {
		return err
	}
	listen := func(_ context.Context, queue workqueue.TypedRateLimitingInterface[reconcile.Request]) error {
		r.enqueueResource = func(name types.NamespacedName) { queue.Add(reconcile.Request{NamespacedName: name}) }
		r.cache.Listen(watchcache.Listener{
			Changed:       r.enqueueResource,
			StatusChanged: r.onStatusChanged,
			SecretChanged: r.onSecretChanged,
			Relisted:      r.onRelisted,
		})
		return nil
	}
	return errors.Join(
		c.Watch(source.Func(listen)),
		mgr.Add(r.targetQueue),
		mgr.Add(r.statusQueue),
	)
}

// onRelisted is called when the cache has listed its objects again, before it reports each resource as changed.
func (r *Reconciler) onRelisted() {
	// All claims are registered before any job runs, so that no resource is judged without the checks that another
	// resource with the same credentials asks for.
	for _, resource := range r.cache.Resources() {
		r.registerClaim(client.ObjectKeyFromObject(resource))
	}
	// A resource that was deleted while the watch was down gets no event, and would otherwise not be cleaned up.
	// Nor does one that moved to another shard. The others are reported next, in the order of their expiry.
	for _, name := range r.states.resourceNames() {
		if resource, _ := r.cache.Resource(name); resource == nil || !r.scope.Selects(resource) {
			r.enqueueResource(name)
		}
	}
}

func (o *operator) isLeader() bool {
	return o.options.Election == nil || o.options.Election.IsLeader()
}

// runElection takes part in the leader election until the context ends. It first waits for the cache to be filled,
// so that a replica that cannot work does not become the leader.
func (o *operator) runElection(ctx context.Context) error {
	markElected := sync.OnceFunc(func() { close(o.elected) })
	if o.options.Election == nil {
		markElected()
		return nil
	}
	cacheReady := func(context.Context) (bool, error) { return o.cache.Ready(), nil }
	err := wait.PollUntilContextCancel(ctx, 10*time.Millisecond, true, cacheReady)
	shuttingDown := err != nil // The poll fails only when the context ends.
	if shuttingDown {
		return nil
	}
	onLeadershipChange := func() {
		markElected() // A replica starts as a standby, so the first change makes it the leader.
		o.credentials.ReleaseAll()
		for _, r := range o.reconcilers {
			r.states.forgetAll()
		}
		o.sources.forgetAll()
		o.cache.Replay() // This queues every source and every resource.
	}
	o.options.Election.Run(ctx, onLeadershipChange)
	return nil
}

// runPodRefresher starts the pod refresher once this replica has been elected, so that a standby does not watch pods.
func (o *operator) runPodRefresher(ctx context.Context) error {
	select {
	case <-o.elected:
		return o.options.PodRefresher.Start(ctx)
	case <-ctx.Done():
		return nil
	}
}

// checkReadiness is the readiness probe. It fails while the cache is not filled.
func (o *operator) checkReadiness(*http.Request) error {
	if !o.cache.Ready() {
		return errors.New("the caches are not filled; check the CRDs, the RBAC and the connection to the API server")
	}
	return nil
}

// checkLiveness is the liveness probe. It fails if the reconciler has resources but has run no job for maxIdle.
// An unreachable API server does not make it fail, because a restart would not help.
func (r *Reconciler) checkLiveness(*http.Request) error {
	idle := r.states.idleFor()
	if idle > maxIdle {
		return fmt.Errorf("no %s has been reconciled for %v", r.kind.Name(), idle.Round(time.Second))
	}
	return nil
}
