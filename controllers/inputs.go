package controllers

import (
	"context"

	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/decode"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/permission"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/operator/credstore"
	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
)

// inputs are everything that a resource's desired state is worked out from.
type inputs struct {
	kind issuer.Kind
	name types.NamespacedName
	// resource is nil if it has been deleted. The fields below are set only if it exists and its spec can be decoded.
	resource v1alpha1.Resource
	// credentials is the snapshot of the resource's credentials Secret.
	credentials *credstore.Snapshot
	// export is that Secret's export-to annotation.
	export permission.Export
	// namespaces is nil if the operator cannot read Namespaces.
	namespaces        permission.Namespaces
	namespacesVersion int64
}

// readDesiredState reads a resource's inputs, and returns the desired state that follows from them. It returns nil if
// this replica must not work on the resource. It blocks while a credentials Secret that has changed is read.
func (r *Reconciler) readDesiredState(ctx context.Context, name types.NamespacedName) *desiredState {
	if !r.canWorkIn(name.Namespace) {
		r.registerClaim(name)
		return nil
	}
	state := r.states.getOrCreateResource(name)
	state.desiredMu.Lock()
	defer state.desiredMu.Unlock()
	in, isOurs := r.readInputs(ctx, name)
	if !isOurs {
		return nil
	}
	desired := workOutDesiredState(in, state.reusable)
	state.reusable = desired.reusable
	return desired
}

// readInputs gathers the inputs of a resource. It returns false if the resource is not this replica's to work on.
func (r *Reconciler) readInputs(ctx context.Context, name types.NamespacedName) (_ inputs, isOurs bool) {
	for {
		in := inputs{kind: r.resourceClient.Kind, name: name}
		in.resource, isOurs = r.registerClaim(name)
		if !isOurs || in.resource == nil || decode.Problem(in.resource) != nil {
			return in, isOurs
		}
		in.credentials = r.credentials.Read(ctx, r.userOf(name))
		latest, _ := r.cache.Resource(name)
		if in.credentials == nil || specVersionOf(latest) != specVersionOf(in.resource) {
			continue // The resource changed during the read, so the snapshot may not be the one for its spec.
		}
		if r.cache.FollowsSecrets(name.Namespace) { // Otherwise consent could be withdrawn unnoticed.
			in.export = in.credentials.Export
		}
		// The version is read first, so that it is never newer than the Namespaces.
		in.namespacesVersion = r.cache.NamespacesVersion()
		in.namespaces = r.cache.Namespaces()
		return in, true
	}
}

// registerClaim tells the store of credentials what a resource needs now, which is nothing if the resource is deleted or
// is not this replica's to work on. It returns the version of the resource that it went by, and does not block.
func (r *Reconciler) registerClaim(name types.NamespacedName) (resource v1alpha1.Resource, isOurs bool) {
	r.claimMu.Lock()
	defer r.claimMu.Unlock()
	if r.canWorkIn(name.Namespace) {
		resource, _ = r.cache.Resource(name)
		// A resource that does not match --watch-label-selector belongs to another shard.
		isOurs = resource == nil || r.scope.Selects(resource)
	}
	if !isOurs || resource == nil || decode.Problem(resource) != nil {
		r.credentials.Release(r.userOf(name))
	} else {
		r.credentials.Register(r.userOf(name), credstore.ClaimOf(resource), r.enqueueResource)
	}
	return resource, isOurs
}

// userOf returns a resource's identity in the store of credentials.
func (r *Reconciler) userOf(name types.NamespacedName) credstore.User {
	return credstore.User{Kind: r.resourceClient.Kind.Name(), NamespacedName: name}
}

// clusterSecrets implements [credstore.Secrets].
type clusterSecrets struct {
	targets.Store
	cache *watchcache.Cache
}

func (s clusterSecrets) Entry(name types.NamespacedName) watchcache.Entry {
	return s.cache.Secret(name).Entry
}
