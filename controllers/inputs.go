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
	// source is nil if the resource names none, or if that cannot be had.
	source *v1alpha1.TokenSource
	// credentials is the snapshot of the resource's credentials Secret, or of its source's. It is nil without either.
	credentials *credstore.Snapshot
	// export is the export-to annotation of the resource's own credentials Secret.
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
	if desired.mintingVersion != state.reusable.mintingVersion {
		state.since = r.clock.Now()
	}
	desired.since = state.since
	state.reusable = desired.reusable
	grantFallsShort := desired.grant.Reason == v1alpha1.ReasonSourceUnavailable || desired.excess != nil
	if grantFallsShort && r.cache.IsLoadingGrants(desired.sourceName()) {
		return nil // The end of the loading queues the resource again.
	}
	return desired
}

// readInputs gathers the inputs of a resource. It returns false if the resource is not this replica's to work on.
func (r *Reconciler) readInputs(ctx context.Context, name types.NamespacedName) (_ inputs, isOurs bool) {
	for {
		in := inputs{kind: r.kind, name: name}
		in.resource, isOurs = r.registerClaim(name)
		if !isOurs || in.resource == nil || decode.Problem(in.resource) != nil {
			return in, isOurs
		}
		// The version is read first, so that it is never newer than the Namespaces.
		in.namespacesVersion = r.cache.NamespacesVersion()
		if sourceName, hasSource := permission.SourceOf(in.resource); hasSource {
			source, snapshot := r.sources.read(ctx, sourceName)
			if !r.isLeader() {
				continue // A standby is given no source, which must not be taken for a source that is gone.
			}
			if snapshot != nil && r.cache.FollowsSecrets(sourceName.Namespace) {
				in.source = source
				in.credentials = snapshot
			}
			in.namespaces = r.cache.NamespacesForGrants()
			return in, true
		}

		in.credentials = r.credentials.Read(ctx, r.userOf(name))
		latest, _ := r.cache.Resource(name)
		if in.credentials == nil || specVersionOf(latest) != specVersionOf(in.resource) {
			continue // The resource changed during the read, so the snapshot may not be the one for its spec.
		}
		if r.cache.FollowsSecrets(name.Namespace) { // Otherwise consent could be withdrawn unnoticed.
			in.export = in.credentials.Export
		}
		in.namespaces = r.cache.NamespacesForConsent()
		return in, true
	}
}

// registerClaim tells the store of credentials what a resource needs now, which is nothing if the resource is deleted,
// names a source, or is not this replica's to work on. It returns the version of the resource that it went by, and does
// not block.
func (r *Reconciler) registerClaim(name types.NamespacedName) (resource v1alpha1.Resource, isOurs bool) {
	r.claimMu.Lock()
	defer r.claimMu.Unlock()
	if r.canWorkIn(name.Namespace) {
		resource, _ = r.cache.Resource(name)
		// A resource that does not match --watch-label-selector belongs to another shard.
		isOurs = resource == nil || r.scope.Selects(resource)
	}
	if !isOurs || resource == nil || decode.Problem(resource) != nil || resource.Common().SourceRef != nil {
		r.credentials.Release(r.userOf(name))
	} else {
		r.credentials.Register(r.userOf(name), credstore.ClaimOf(resource), r.enqueueResource)
	}
	return resource, isOurs
}

// noteInUse records that one of a resource's targets has a token that was minted with the key of a desired state.
func (r *Reconciler) noteInUse(desired *desiredState) {
	key := desired.verdict.Credentials.MintingKey
	if desired.permissions.Source != nil {
		r.sources.noteInUse(desired.sourceName(), key)
	} else {
		r.credentials.NoteInUse(r.userOf(desired.owner.NamespacedName), key)
	}
}

// userOf returns a resource's identity in the store of credentials.
func (r *Reconciler) userOf(name types.NamespacedName) credstore.User {
	return credstore.User{Kind: r.kind.Name(), NamespacedName: name}
}

// clusterSecrets implements [credstore.Secrets].
type clusterSecrets struct {
	targets.Store
	cache *watchcache.Cache
}

func (s clusterSecrets) Entry(name types.NamespacedName) watchcache.Entry {
	return s.cache.Secret(name).Entry
}
