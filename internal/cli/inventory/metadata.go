package inventory

import (
	"context"
	"slices"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/internal/core/permission"
)

// A Kind is a kind in the core API group whose metadata [Metadata] can read.
type Kind string

// These are the kinds whose metadata the commands need.
const (
	KindSecret    Kind = "Secret"
	KindConfigMap Kind = "ConfigMap"
	KindNamespace Kind = "Namespace"
)

// Metadata reads and caches the metadata of objects, and never their content. It lists each kind at most once in each
// namespace, so the number of requests does not grow with the number of lookups.
type Metadata struct {
	api client.Reader
	// clusterWide makes a lookup try one list across all namespaces before it tries a single namespace.
	clusterWide bool
	lists       map[listKey]*metadataList
	gets        map[objectKey]metadataGet
	// namespaces is nil until [Metadata.Namespaces] first succeeds.
	namespaces permission.Namespaces
}

type listKey struct {
	kind      Kind
	namespace string
}

type objectKey struct {
	kind Kind
	types.NamespacedName
}

// A metadataList is the cached answer to one list request.
type metadataList struct {
	items  []*metav1.PartialObjectMetadata
	byName map[types.NamespacedName]*metav1.PartialObjectMetadata
	err    error
	// getErr is set once a get of a single object has failed too. No further objects of this kind and namespace are
	// requested after that.
	getErr error
}

// A metadataGet is the cached answer to one get request. Both fields are nil if the object does not exist.
type metadataGet struct {
	object *metav1.PartialObjectMetadata
	err    error
}

func newMetadata(api client.Reader, clusterWide bool) *Metadata {
	return &Metadata{
		api:         api,
		clusterWide: clusterWide,
		lists:       map[listKey]*metadataList{},
		gets:        map[objectKey]metadataGet{},
	}
}

// List returns the objects of a kind in one namespace, or in all namespaces if the namespace is empty.
func (m *Metadata) List(ctx context.Context, kind Kind, namespace string) ([]*metav1.PartialObjectMetadata, error) {
	list := m.list(ctx, kind, namespace)
	return slices.Clip(list.items), list.err
}

// Get returns the metadata of a Secret or a ConfigMap, or nil if the object does not exist.
func (m *Metadata) Get(
	ctx context.Context, kind Kind, name types.NamespacedName,
) (*metav1.PartialObjectMetadata, error) {
	if m.clusterWide {
		if all := m.list(ctx, kind, ""); all.err == nil {
			return all.byName[name], nil
		}
	}
	list := m.list(ctx, kind, name.Namespace)
	if list.err == nil {
		return list.byName[name], nil
	}
	// The list failed, but the user's role may allow get without allowing list.
	key := objectKey{kind, name}
	_, isCached := m.gets[key]
	if !isCached && list.getErr != nil {
		return nil, list.err
	}
	found := m.get(ctx, key)
	if found.err != nil {
		list.getErr = found.err
		return nil, list.err
	}
	return found.object, nil
}

// Namespace returns the metadata of a Namespace, or nil if it does not exist. Unless the scope is the whole cluster, it
// uses get instead of list, because a Role can allow a user to get its own Namespace but not to list Namespaces.
func (m *Metadata) Namespace(ctx context.Context, name string) (*metav1.PartialObjectMetadata, error) {
	key := types.NamespacedName{Name: name}
	if m.clusterWide {
		if all := m.list(ctx, KindNamespace, ""); all.err == nil {
			return all.byName[key], nil
		}
	}
	found := m.get(ctx, objectKey{KindNamespace, key})
	return found.object, found.err
}

// Namespaces returns all of the cluster's Namespaces.
func (m *Metadata) Namespaces(ctx context.Context) (permission.Namespaces, error) {
	list := m.list(ctx, KindNamespace, "")
	if list.err != nil {
		return nil, list.err
	}
	if m.namespaces == nil {
		m.namespaces = permission.IndexNamespaces(list.items...)
	}
	return m.namespaces, nil
}

// get requests one object, unless the answer is cached.
func (m *Metadata) get(ctx context.Context, key objectKey) metadataGet {
	found, isCached := m.gets[key]
	if isCached {
		return found
	}
	object := &metav1.PartialObjectMetadata{TypeMeta: metav1.TypeMeta{APIVersion: "v1", Kind: string(key.kind)}}
	err := m.api.Get(ctx, key.NamespacedName, object)
	if err == nil {
		found.object = dropLastApplied(object)
	} else if !apierrors.IsNotFound(err) {
		found.err = err
	}
	m.gets[key] = found
	return found
}

// list requests the objects of a kind in a namespace, unless the answer is cached.
func (m *Metadata) list(ctx context.Context, kind Kind, namespace string) *metadataList {
	key := listKey{kind, namespace}
	if cached := m.lists[key]; cached != nil {
		return cached
	}
	answer := &metav1.PartialObjectMetadataList{}
	answer.APIVersion = "v1"
	answer.Kind = string(kind) + "List"
	list := &metadataList{byName: map[types.NamespacedName]*metav1.PartialObjectMetadata{}}
	list.err = m.api.List(ctx, answer, client.InNamespace(namespace))
	for i := range answer.Items {
		object := dropLastApplied(&answer.Items[i])
		list.items = append(list.items, object)
		list.byName[client.ObjectKeyFromObject(object)] = object
	}
	m.lists[key] = list
	return list
}

// dropLastApplied deletes the annotation in which "kubectl apply" stores a copy of the whole object, which for a Secret
// includes its data. It returns the same object.
func dropLastApplied(object *metav1.PartialObjectMetadata) *metav1.PartialObjectMetadata {
	delete(object.Annotations, corev1.LastAppliedConfigAnnotation)
	return object
}
