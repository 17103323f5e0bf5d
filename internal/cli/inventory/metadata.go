package inventory

import (
	"context"
	"slices"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"
)

// A Kind is a kind of the core API whose metadata is read.
type Kind string

// The kinds.
const (
	Secrets    Kind = "Secret"
	ConfigMaps Kind = "ConfigMap"
	Namespaces Kind = "Namespace"
)

// Metadata reads the metadata of objects, and never their content. It lists a kind once in each namespace, so that
// the number of requests does not depend on how often it is asked.
type Metadata struct {
	api client.Reader
	// clusterWide makes it try one list of all namespaces first.
	clusterWide bool
	lists       map[listKey]*metadataList
	gets        map[objectKey]metadataGet
}

type listKey struct {
	kind      Kind
	namespace string
}

type objectKey struct {
	kind Kind
	types.NamespacedName
}

type metadataList struct {
	items  []*metav1.PartialObjectMetadata
	byName map[types.NamespacedName]*metav1.PartialObjectMetadata
	err    error
	// getErr is the refusal of a single object, after which no other is asked for.
	getErr error
}

type metadataGet struct {
	object *metav1.PartialObjectMetadata
	err    error
}

func newMetadata(api client.Reader, clusterWide bool) *Metadata {
	return &Metadata{
		api: api, clusterWide: clusterWide,
		lists: map[listKey]*metadataList{}, gets: map[objectKey]metadataGet{},
	}
}

// List returns the objects of a kind in one namespace, or in all for the empty one.
func (m *Metadata) List(ctx context.Context, kind Kind, namespace string) ([]*metav1.PartialObjectMetadata, error) {
	list := m.list(ctx, kind, namespace)
	return slices.Clip(list.items), list.err
}

// Get returns a Secret or a ConfigMap, or nil if it does not exist.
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
	// A role may allow get without list.
	key := objectKey{kind, name}
	_, asked := m.gets[key]
	if !asked && list.getErr != nil {
		return nil, list.err
	}
	found := m.get(ctx, key)
	if found.err != nil {
		list.getErr = found.err
		return nil, list.err
	}
	return found.object, nil
}

// Namespace returns nil if there is none of that name. A namespace's own roles can allow this, but not a list.
func (m *Metadata) Namespace(ctx context.Context, name string) (*metav1.PartialObjectMetadata, error) {
	key := types.NamespacedName{Name: name}
	if m.clusterWide {
		if all := m.list(ctx, Namespaces, ""); all.err == nil {
			return all.byName[key], nil
		}
	}
	found := m.get(ctx, objectKey{Namespaces, key})
	return found.object, found.err
}

func (m *Metadata) get(ctx context.Context, key objectKey) metadataGet {
	found, known := m.gets[key]
	if known {
		return found
	}
	object := &metav1.PartialObjectMetadata{TypeMeta: metav1.TypeMeta{APIVersion: "v1", Kind: string(key.kind)}}
	err := m.api.Get(ctx, key.NamespacedName, object)
	if err == nil {
		found.object = withoutManifest(object)
	} else if !apierrors.IsNotFound(err) {
		found.err = err
	}
	m.gets[key] = found
	return found
}

func (m *Metadata) list(ctx context.Context, kind Kind, namespace string) *metadataList {
	key := listKey{kind, namespace}
	if known := m.lists[key]; known != nil {
		return known
	}
	answer := &metav1.PartialObjectMetadataList{}
	answer.APIVersion, answer.Kind = "v1", string(kind)+"List"
	list := &metadataList{byName: map[types.NamespacedName]*metav1.PartialObjectMetadata{}}
	list.err = m.api.List(ctx, answer, client.InNamespace(namespace))
	for i := range answer.Items {
		object := withoutManifest(&answer.Items[i])
		list.items = append(list.items, object)
		list.byName[client.ObjectKeyFromObject(object)] = object
	}
	m.lists[key] = list
	return list
}

// withoutManifest drops the annotation in which kubectl keeps a whole object, with its data.
func withoutManifest(object *metav1.PartialObjectMetadata) *metav1.PartialObjectMetadata {
	delete(object.Annotations, corev1.LastAppliedConfigAnnotation)
	return object
}
