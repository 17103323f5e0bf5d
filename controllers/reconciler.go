// Package controllers holds the one reconciler that serves every kind of token. The operator's main calls [Setup].
//
// The work is in two functions, each with a queue of its own. syncTarget, in target.go, takes one Secret
// from top to bottom: it reads, decides, mints and writes. syncStatus, in status.go, reports what came of that.
// [Reconciler.Reconcile] turns a change of a resource into work for those two.
package controllers

import (
	"context"
	"slices"

	"k8s.io/apimachinery/pkg/types"
	"k8s.io/utils/clock"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/operator/credstore"
	"github.com/sott-operator/sott-operator/internal/operator/events"
	"github.com/sott-operator/sott-operator/internal/operator/fairqueue"
	"github.com/sott-operator/sott-operator/internal/operator/metrics"
	"github.com/sott-operator/sott-operator/internal/operator/podrefresh"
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
	scope        watchcache.Scope
	cache        *watchcache.Kind
	api          *resources.Client
	secrets      targets.Store
	credentials  *credstore.Store
	statusClient status.Client
	events       *events.Recorder
	metrics      *metrics.Collector
	// pods is nil unless the administrator allows pod refresh.
	pods  *podrefresh.Refresher
	clock clock.PassiveClock
	// leading reports whether this replica is the one to work.
	leading func() bool

	// wake queues a resource for [Reconciler.Reconcile].
	wake        func(types.NamespacedName)
	targetQueue *fairqueue.Queue[targetKey]
	statusQueue *fairqueue.Queue[types.NamespacedName]
	memory      memory
}

// Reconcile queues a resource's status, and each Secret that may be one of its targets or may have been.
// It sends no request, so that no resource can hold up the next.
func (r *Reconciler) Reconcile(_ context.Context, request reconcile.Request) (reconcile.Result, error) {
	name := request.NamespacedName
	if !r.worksIn(name.Namespace) {
		return reconcile.Result{}, nil
	}
	for _, secret := range r.secretsOf(name) {
		r.targetQueue.Add(targetKey{resource: name, secret: secret})
	}
	r.statusQueue.Add(name)
	return reconcile.Result{}, nil
}

// worksIn reports whether this replica leads, and its cache knows enough of a namespace to act there.
// When either becomes so, every resource is queued again.
func (r *Reconciler) worksIn(namespace string) bool {
	return r.leading() && r.cache.Serves(namespace)
}

// secretsOf lists the Secrets that a resource names, and those that were written for it. The second
// part stands in for a finalizer: it finds a deleted resource's targets, also after a restart.
func (r *Reconciler) secretsOf(name types.NamespacedName) []types.NamespacedName {
	var named []types.NamespacedName
	resource, _ := r.cache.Resource(name)
	if resource != nil {
		// Without the credentials this may list a namespace that they are not exported to. syncTarget checks that.
		consent := targets.Consent{
			Resource:    resource,
			Credentials: &credentials.Credentials{},
			Namespaces:  r.cache.Namespaces(),
		}
		for _, target := range targets.Resolve(consent).Targets {
			named = append(named, target.NamespacedName)
		}
	}
	written := r.cache.WrittenFor(targets.Owner{Kind: r.api.Kind.Name(), NamespacedName: name})
	// The memory also knows of writes that the cache has not seen yet.
	return slices.Concat(named, written, r.memory.secretsOf(name))
}

// secretChanged queues the work that follows from a change of one Secret.
func (r *Reconciler) secretChanged(name, secret types.NamespacedName) {
	if !r.worksIn(name.Namespace) {
		return
	}
	resource, _ := r.cache.Resource(name)
	if resource != nil && secret.Namespace == name.Namespace && secret.Name == resource.Common().CredentialsRef.Name {
		r.wake(name)
		return
	}
	r.targetQueue.Add(targetKey{resource: name, secret: secret})
}
