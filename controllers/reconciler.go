package controllers

import (
	"context"
	"slices"
	"sync"

	"k8s.io/apimachinery/pkg/types"
	"k8s.io/utils/clock"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/panics"
	"github.com/sott-operator/sott-operator/internal/core/permission"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/operator/credstore"
	"github.com/sott-operator/sott-operator/internal/operator/events"
	"github.com/sott-operator/sott-operator/internal/operator/fairqueue"
	"github.com/sott-operator/sott-operator/internal/operator/metrics"
	"github.com/sott-operator/sott-operator/internal/operator/podrefresh"
	"github.com/sott-operator/sott-operator/internal/operator/resources"
	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
)

// +kubebuilder:rbac:groups=tokens.sott.dev,resources=sotttokens;opentoktokens,verbs=get;list;watch
// +kubebuilder:rbac:groups=tokens.sott.dev,resources=sotttokens/status;opentoktokens/status,verbs=update
// +kubebuilder:rbac:groups="",resources=secrets,verbs=get;list;watch;create;patch;delete
// +kubebuilder:rbac:groups="",resources=namespaces,verbs=list;watch
// +kubebuilder:rbac:groups=events.k8s.io,resources=events,verbs=create

// A Reconciler keeps a valid token in the targets of all resources of one kind.
type Reconciler struct {
	kind issuer.Kind
	// scope is the namespaces and the label selector that this operator is limited to.
	scope watchcache.Scope
	// cache contains the resources of this kind, and the metadata of Secrets and Namespaces.
	cache *watchcache.Kind
	// resourceClient sends requests for resources of this kind to the API server.
	resourceClient *resources.Client[v1alpha1.Resource]
	// secrets reads and writes targets through the API server.
	secrets targets.Store
	// credentials owns the credentials Secrets. claimMu keeps two goroutines from registering claims out of order.
	credentials *credstore.Store
	claimMu     sync.Mutex
	// sources gives the resources that name a source its credentials.
	sources *sourceReconciler
	events  *events.Recorder
	metrics *metrics.Collector
	// podRefresher is nil unless the operator runs with --refresh-pods.
	podRefresher *podrefresh.Refresher
	clock        clock.PassiveClock
	// isLeader reports whether this replica is the leader. Only the leader runs jobs.
	isLeader func() bool

	// enqueueResource adds a resource to the controller's queue, which calls [Reconciler.Reconcile].
	enqueueResource func(types.NamespacedName)
	// targetQueue calls [Reconciler.syncTarget].
	targetQueue *fairqueue.Queue[targetKey]
	// statusQueue calls [Reconciler.syncStatus].
	statusQueue *fairqueue.Queue[types.NamespacedName]
	// states is what the reconciler remembers between jobs.
	states stateStore
}

// Reconcile registers a resource's claim on its credentials. It then queues a job for the status, and one for each
// Secret that is or was a target. It sends no requests, so that a slow request for one resource cannot delay the next.
func (r *Reconciler) Reconcile(ctx context.Context, request reconcile.Request) (reconcile.Result, error) {
	name := request.NamespacedName
	err := panics.Catch(ctx, name, func() error {
		r.queueJobs(name)
		return nil
	})
	if err != nil {
		r.onPanic(name)
		return reconcile.Result{RequeueAfter: fairqueue.RetryAfterPanic}, nil
	}
	return reconcile.Result{}, nil
}

func (r *Reconciler) queueJobs(name types.NamespacedName) {
	r.registerClaim(name)
	if !r.canWorkIn(name.Namespace) {
		return
	}
	for _, secret := range r.secretsToSync(name) {
		r.targetQueue.Add(targetKey{resource: name, secret: secret})
	}
	r.statusQueue.Add(name)
}

// canWorkIn reports whether this replica is the leader and its cache is filled for a namespace. If not, the caller
// can drop its work, because every resource is queued again when the replica is elected or the cache is filled.
func (r *Reconciler) canWorkIn(namespace string) bool {
	return r.isLeader() && r.cache.HasSynced(namespace)
}

// secretsToSync lists the Secrets that a resource's spec names, and the Secrets that the operator has written for the
// resource. The list may contain duplicates.
//
// The written Secrets are the reason that the operator needs no finalizer. They are found by their owner annotation,
// so the targets of a deleted resource are released even if the operator was not running when it was deleted.
func (r *Reconciler) secretsToSync(name types.NamespacedName) []types.NamespacedName {
	var inSpec []types.NamespacedName
	resource, _ := r.cache.Resource(name)
	if resource != nil {
		// Reading the credentials would take a request, so their half of the consent is not checked here.
		// The list may therefore include a namespace that they are not exported to. syncTarget checks that.
		facts := permission.Facts{Resource: resource, Namespaces: r.cache.NamespacesForConsent()}
		for _, target := range targets.Resolve(facts).Targets {
			inSpec = append(inSpec, target.NamespacedName)
		}
	}
	written := r.cache.WrittenFor(targets.Owner{Kind: r.kind.Name(), NamespacedName: name})
	// The state store also has the Secrets that were written so recently that the cache does not show it yet.
	remembered := r.states.targetNames(name)
	return slices.Concat(inSpec, written, remembered)
}

// onSecretChanged is called by the cache when a Secret that is related to the named resource changes.
// A change of the credentials Secret affects all of the resource's targets. Any other Secret affects only itself.
func (r *Reconciler) onSecretChanged(name, secret types.NamespacedName) {
	if !r.canWorkIn(name.Namespace) {
		return
	}
	resource, _ := r.cache.Resource(name)
	isCredentials := resource != nil &&
		secret.Namespace == name.Namespace &&
		secret.Name == resource.Common().CredentialsRef.Name
	if isCredentials {
		r.enqueueResource(name)
		return
	}
	r.targetQueue.Add(targetKey{resource: name, secret: secret})
}
