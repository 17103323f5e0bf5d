package watchcache

import (
	"cmp"
	"maps"
	"math"
	"slices"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/permission"
	"github.com/sott-operator/sott-operator/internal/core/targets"
)

const (
	// writtenForIndex indexes the Secrets that the operator wrote, by the value of their owner annotation.
	writtenForIndex = "writtenFor"
	// dependsOnIndex indexes resources by the objects that they depend on. The key is "<namespace>/<name>" for a
	// Secret, "<namespace>" for a Namespace, and the result of sourceKey for a source.
	dependsOnIndex = "dependsOn"
	// anyNamespace replaces the namespace in a key of dependsOnIndex when any namespace may matter, as it does for
	// a target with a namespace selector.
	anyNamespace = "*"
)

// writtenForKeys is the index function of [writtenForIndex].
func writtenForKeys(object any) ([]string, error) {
	// [stripMetadata] keeps the record annotation only on Secrets that the operator wrote. A copy of such a Secret, or
	// a Secret that a user annotated for adoption but that was never written, holds nothing to release.
	annotations := object.(metav1.Object).GetAnnotations()
	if _, written := annotations[v1alpha1.RecordAnnotation]; !written {
		return nil, nil
	}
	return []string{annotations[v1alpha1.OwnerAnnotation]}, nil
}

// dependsOnKeys is the index function of [dependsOnIndex]. A resource depends on its credentials Secret, on its
// targets, and on the Namespace of each target that is outside its own namespace. With a source, it depends on that
// source, and on the labels of its own Namespace.
func dependsOnKeys(object any) ([]string, error) {
	resource := object.(v1alpha1.Resource)
	keys := []string{resource.GetNamespace() + "/" + resource.Common().CredentialsRef.Name}
	if source, hasSource := permission.SourceOf(resource); hasSource {
		keys = []string{sourceKey(source), resource.GetNamespace()}
	}
	for _, entry := range targets.Entries(resource) {
		namespace := entry.Namespace
		if entry.NamespaceSelector != nil {
			namespace = anyNamespace
		}
		keys = append(keys, namespace+"/"+entry.Name)
		if namespace != resource.GetNamespace() {
			keys = append(keys, namespace)
		}
	}
	if resource.Common().Suspend {
		// A suspended resource may still have targets, in any namespace, that its spec no longer names.
		keys = append(keys, anyNamespace)
	}
	return keys, nil
}

// A Listener receives the changes that affect the resources of one kind. Its functions must not block, because they
// run on the goroutines of the watches.
type Listener struct {
	// Changed is called for a resource that was created, changed or deleted, and for one that depends on a Namespace
	// or a source that has changed. The resource need not exist.
	Changed func(resource types.NamespacedName)
	// StatusChanged is called instead of Changed if only the resource's status has changed.
	StatusChanged func(resource types.NamespacedName)
	// SecretChanged is called when a Secret has changed, for each resource that the change may affect.
	SecretChanged func(resource, secret types.NamespacedName)
	// Relisted is called when any object may have changed or been deleted without an event, as after a new list.
	// Changed is then called for every resource that still exists.
	Relisted func()
}

// Listen sets the kind's listener. The listener is told of every existing resource, and from then on of each change.
func (k *Kind) Listen(listener Listener) {
	k.listener.Store(&listener)
	k.replay()
}

// notifyChanged calls the listener's Changed function, if a listener is set.
func (k *Kind) notifyChanged(name types.NamespacedName) {
	if listener := k.listener.Load(); listener != nil {
		listener.Changed(name)
	}
}

// replay notifies the listener as if everything had just been listed. It calls Relisted, and then Changed for every
// resource and for the owner of every Secret that the operator wrote. Such an owner may no longer exist.
func (k *Kind) replay() {
	listener := k.listener.Load()
	if listener == nil {
		return
	}
	listener.Relisted()
	// The first jobs start before the last are queued, so the queue alone could not put the most urgent first.
	for _, resource := range sortedByExpiry(k.Resources()) {
		k.notifyChanged(nameOf(resource))
	}
	for _, s := range k.secrets {
		for _, annotation := range s.ListIndexFuncValues(writtenForIndex) {
			if owner, ok := k.parseOwner(annotation); ok {
				k.notifyChanged(owner)
			}
		}
	}
}

// sortedByExpiry sorts resources by the expiry in their status, nearest first. Those without one go last.
func sortedByExpiry(resources []v1alpha1.Resource) []v1alpha1.Resource {
	expiry := func(resource v1alpha1.Resource) int64 {
		if at := resource.TokenStatus().ExpiresAt; at != nil {
			return at.Unix()
		}
		return math.MaxInt64
	}
	slices.SortFunc(resources, func(a, b v1alpha1.Resource) int { return cmp.Compare(expiry(a), expiry(b)) })
	return resources
}

// replayAll replays every kind. It is called when any store has listed again, or has become refused.
func (c *Cache) replayAll() {
	c.namespaceChanges.Add(1)
	c.Replay()
}

// Replay notifies all listeners as if everything had just been listed. The sources go first.
func (c *Cache) Replay() {
	c.replaySources()
	for _, kind := range c.kinds {
		kind.replay()
	}
}

// resourceChanged handles a resource that was added or deleted.
func (k *Kind) resourceChanged(resource metav1.Object) {
	k.notifyChanged(nameOf(resource))
	k.consumerChanged(resource)
}

// resourceUpdated handles a new version of a resource that was already in the cache.
func (k *Kind) resourceUpdated(old, resource metav1.Object) {
	listener := k.listener.Load()
	if listener == nil {
		return
	}
	if onlyStatusChanged(old, resource) {
		listener.StatusChanged(nameOf(resource))
		return
	}
	listener.Changed(nameOf(resource))
	k.consumerChanged(old)
	k.consumerChanged(resource)
}

// onlyStatusChanged reports whether two versions of an object differ in nothing that the operator reads but the status.
// The generation changes with the spec, and also when the object's deletion begins.
func onlyStatusChanged(old, updated metav1.Object) bool {
	return old.GetUID() == updated.GetUID() &&
		old.GetGeneration() == updated.GetGeneration() &&
		maps.Equal(old.GetLabels(), updated.GetLabels()) &&
		maps.Equal(old.GetAnnotations(), updated.GetAnnotations())
}

// secretChanged notifies the listeners for the resources whose spec refers to a Secret, and for the resource in the
// Secret's owner annotation.
func (c *Cache) secretChanged(secret metav1.Object) {
	c.sourceCredentialsChanged(secret)
	for _, kind := range c.kinds {
		listener := kind.listener.Load()
		if listener == nil {
			continue
		}
		affected := kind.dependants(nameOf(secret).String(), anyNamespace+"/"+secret.GetName())
		if owner, ok := kind.parseOwner(secret.GetAnnotations()[v1alpha1.OwnerAnnotation]); ok {
			affected = append(affected, owner)
		}
		for _, resource := range affected {
			listener.SecretChanged(resource, nameOf(secret))
		}
	}
}

// namespaceChanged notifies the listeners for the resources that depend on a Namespace.
func (c *Cache) namespaceChanged(namespace metav1.Object) {
	c.namespaceChanges.Add(1)
	for _, kind := range c.kinds {
		for _, name := range kind.dependants(namespace.GetName(), anyNamespace) {
			if resource, _ := kind.Resource(name); resource != nil {
				kind.resourceChanged(resource)
			}
		}
	}
}

// parseOwner returns the resource that an owner annotation names. It returns false if the annotation is not valid,
// or if the resource is of another kind or in a namespace that is not watched.
func (k *Kind) parseOwner(annotation string) (types.NamespacedName, bool) {
	owner, valid := targets.ParseOwner(annotation)
	if !valid || owner.Kind != k.name || !k.scope.Watches(owner.Namespace) {
		return types.NamespacedName{}, false
	}
	return owner.NamespacedName, true
}

// dependants returns the resources that have any of the keys in [dependsOnIndex].
func (k *Kind) dependants(keys ...string) (resources []types.NamespacedName) {
	for _, s := range k.resources {
		for _, key := range keys {
			resources = append(resources, s.namesByIndex(dependsOnIndex, key)...)
		}
	}
	return resources
}
