package watchcache

import (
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
	// Changed gets each resource that a change may concern, whether or not it exists.
	Changed func(types.NamespacedName)
	// Relisted says that anything may have changed, or gone. Changed follows for all that are left.
	Relisted func()
}

// Listen tells a listener of all that there is, and from then on of each change.
func (k *Kind) Listen(listener Listener) {
	k.listener.Store(&listener)
	k.relisted()
}

func (k *Kind) notify(name types.NamespacedName) {
	if listener := k.listener.Load(); listener != nil {
		listener.Changed(name)
	}
}

func (k *Kind) relisted() {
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
			k.notifyOwner(owner)
		}
	}
}

func (c *Cache) allChanged() {
	for _, kind := range c.kinds {
		kind.relisted()
	}
}

func (k *Kind) resourceChanged(resource metav1.Object) { k.notify(nameOf(resource)) }

// secretChanged concerns the resources that name a Secret, and the one that the Secret names.
func (c *Cache) secretChanged(secret metav1.Object) {
	for _, kind := range c.kinds {
		kind.notifyDependants(nameOf(secret).String(), anyNamespace+"/"+secret.GetName())
		kind.notifyOwner(secret.GetAnnotations()[v1alpha1.OwnerAnnotation])
	}
}

func (c *Cache) namespaceChanged(namespace metav1.Object) {
	for _, kind := range c.kinds {
		kind.notifyDependants(namespace.GetName(), anyNamespace)
	}
}

func (k *Kind) notifyOwner(annotation string) {
	if owner, valid := targets.ParseOwner(annotation); valid && owner.Kind == k.name && k.scope.Watches(owner.Namespace) {
		k.notify(owner.NamespacedName)
	}
}

func (k *Kind) notifyDependants(keys ...string) {
	for _, s := range k.resources {
		for _, key := range keys {
			for _, name := range s.indexed(dependsOnIndex, key) {
				k.notify(name)
			}
		}
	}
}
