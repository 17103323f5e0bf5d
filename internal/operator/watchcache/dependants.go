package watchcache

import (
	"maps"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/targets"
)

const (
	// writtenForIndex finds Secrets by the owner that they were written for.
	writtenForIndex = "writtenFor"
	// dependsOnIndex finds resources by what they depend on: "<namespace>/<name>"
	// for a Secret and "<namespace>" for a Namespace. A selector's namespace is "*".
	dependsOnIndex = "dependsOn"
	anyNamespace   = "*"
)

func writtenFor(object any) ([]string, error) {
	// Of a copy, or a Secret that was handed over but never written, there is nothing to release.
	annotations := object.(metav1.Object).GetAnnotations()
	if _, written := annotations[v1alpha1.RecordAnnotation]; !written {
		return nil, nil
	}
	return []string{annotations[v1alpha1.OwnerAnnotation]}, nil
}

func dependencies(object any) ([]string, error) {
	resource := object.(v1alpha1.Resource)
	keys := []string{resource.GetNamespace() + "/" + resource.Common().CredentialsRef.Name}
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
		keys = append(keys, anyNamespace) // It may hold on to targets that the spec no longer names.
	}
	return keys, nil
}

// A Listener is told of changes. Its functions must not block.
type Listener struct {
	// Changed gets each resource that has changed or whose Namespaces have, whether or not it exists.
	Changed func(resource types.NamespacedName)
	// StatusChanged is called in place of Changed if nothing but the status has.
	StatusChanged func(resource types.NamespacedName)
	// SecretChanged gets a Secret that has changed, once for each resource that it may concern.
	SecretChanged func(resource, secret types.NamespacedName)
	// Relisted says that anything may have changed, or gone. Changed follows for all that are left.
	Relisted func()
}

// Listen tells a listener of all that there is, and from then on of each change.
func (k *Kind) Listen(listener Listener) {
	k.listener.Store(&listener)
	k.Replay()
}

func (k *Kind) notify(name types.NamespacedName) {
	if listener := k.listener.Load(); listener != nil {
		listener.Changed(name)
	}
}

// Replay tells the listener of all that there is, as after a new listing.
func (k *Kind) Replay() {
	listener := k.listener.Load()
	if listener == nil {
		return
	}
	listener.Relisted()
	for _, resource := range k.Resources() {
		k.resourceChanged(resource)
	}
	for _, s := range k.secrets {
		for _, owner := range s.ListIndexFuncValues(writtenForIndex) {
			for _, resource := range k.named(owner) {
				k.notify(resource)
			}
		}
	}
}

func (c *Cache) allChanged() {
	c.namespaceChanges.Add(1)
	for _, kind := range c.kinds {
		kind.Replay()
	}
}

func (k *Kind) resourceChanged(resource metav1.Object) { k.notify(nameOf(resource)) }

func (k *Kind) resourceUpdated(old, resource metav1.Object) {
	listener := k.listener.Load()
	if listener == nil {
		return
	}
	// The generation also changes when the resource's deletion begins.
	onlyStatus := old.GetUID() == resource.GetUID() && old.GetGeneration() == resource.GetGeneration() &&
		maps.Equal(old.GetLabels(), resource.GetLabels()) && maps.Equal(old.GetAnnotations(), resource.GetAnnotations())
	if onlyStatus {
		listener.StatusChanged(nameOf(resource))
	} else {
		listener.Changed(nameOf(resource))
	}
}

// secretChanged concerns the resources that name a Secret, and the one that the Secret names.
func (c *Cache) secretChanged(secret metav1.Object) {
	for _, kind := range c.kinds {
		listener := kind.listener.Load()
		if listener == nil {
			continue
		}
		dependants := kind.dependants(nameOf(secret).String(), anyNamespace+"/"+secret.GetName())
		owner := kind.named(secret.GetAnnotations()[v1alpha1.OwnerAnnotation])
		for _, resource := range append(dependants, owner...) {
			listener.SecretChanged(resource, nameOf(secret))
		}
	}
}

func (c *Cache) namespaceChanged(namespace metav1.Object) {
	c.namespaceChanges.Add(1)
	for _, kind := range c.kinds {
		for _, resource := range kind.dependants(namespace.GetName(), anyNamespace) {
			kind.notify(resource)
		}
	}
}

// named returns the resource that an owner annotation names, if that is of this kind and in scope.
func (k *Kind) named(annotation string) []types.NamespacedName {
	owner, valid := targets.ParseOwner(annotation)
	if !valid || owner.Kind != k.name || !k.scope.Watches(owner.Namespace) {
		return nil
	}
	return []types.NamespacedName{owner.NamespacedName}
}

// dependants returns the resources that have any of these keys in [dependsOnIndex].
func (k *Kind) dependants(keys ...string) (resources []types.NamespacedName) {
	for _, s := range k.resources {
		for _, key := range keys {
			resources = append(resources, s.indexed(dependsOnIndex, key)...)
		}
	}
	return resources
}
