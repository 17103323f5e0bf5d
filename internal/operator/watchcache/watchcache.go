// Package watchcache keeps the operator's caches small.
//
// Any Secret may turn out to be credentials or a conflict, so all are watched,
// but only as metadata, and only a name, a version and the owner are kept. The
// content of the few that matter is read once for each version that someone
// else wrote.
package watchcache

import (
	"cmp"
	"net/http"
	"reflect"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/resourceversion"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/cache"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
)

// NewCache makes a manager's cache. It is a [cache.NewCacheFunc].
func (s Scope) NewCache(cluster *rest.Config, options cache.Options) (cache.Cache, error) {
	options.DefaultTransform, options.NewInformer, options.ReaderFailOnMissingInformer = s.transform, newInformer, true
	options.SyncPeriod = new(time.Duration(0)) // Every resource has a timer of its own.
	options.HTTPClient = &http.Client{Transport: listStripper{cmp.Or(options.HTTPClient.Transport, http.DefaultTransport)}}
	if len(s.Namespaces) > 0 {
		options.DefaultNamespaces = map[string]cache.Config{}
		for _, namespace := range s.Namespaces {
			options.DefaultNamespaces[namespace] = cache.Config{}
		}
	}
	return cache.New(cluster, options)
}

// Secret returns an empty cache entry for a Secret.
func Secret() *metav1.PartialObjectMetadata {
	return &metav1.PartialObjectMetadata{TypeMeta: core("Secret")}
}

// Secrets returns an empty list of cache entries for Secrets.
func Secrets() *metav1.PartialObjectMetadataList {
	return &metav1.PartialObjectMetadataList{TypeMeta: core("SecretList")}
}

// Namespace returns an empty cache entry for a Namespace.
func Namespace() *metav1.PartialObjectMetadata {
	return &metav1.PartialObjectMetadata{TypeMeta: core("Namespace")}
}

// Namespaces returns an empty list of cache entries for Namespaces.
func Namespaces() *metav1.PartialObjectMetadataList {
	return &metav1.PartialObjectMetadataList{TypeMeta: core("NamespaceList")}
}

func core(kind string) metav1.TypeMeta { return metav1.TypeMeta{APIVersion: "v1", Kind: kind} }

// Behind reports whether one resource version is older than another of the same
// object. Versions that cannot be ordered count as behind unless they are equal.
func Behind(version, other string) bool {
	order, err := resourceversion.CompareResourceVersion(version, other)
	return order < 0 || err != nil && version != other
}

func (s Scope) transform(object any) (any, error) {
	switch o := object.(type) {
	case *metav1.PartialObjectMetadata:
		strip(&o.ObjectMeta)
	case v1alpha1.Resource:
		// A bookmark has no name, and the informer reads its annotations.
		if o.GetName() != "" && !s.Selects(o) {
			return nameAndLabels(o), nil
		}
		Trim(o)
	}
	return object, nil
}

// Trim drops the bulk of a resource that the operator never reads. A status write needs none of it.
func Trim(resource v1alpha1.Resource) {
	resource.SetManagedFields(nil)
	delete(resource.GetAnnotations(), corev1.LastAppliedConfigAnnotation)
}

func nameAndLabels(resource v1alpha1.Resource) v1alpha1.Resource {
	kept := reflect.New(reflect.TypeOf(resource).Elem()).Interface().(v1alpha1.Resource)
	kept.SetNamespace(resource.GetNamespace())
	kept.SetName(resource.GetName())
	kept.SetResourceVersion(resource.GetResourceVersion())
	kept.SetLabels(resource.GetLabels())
	return kept
}

func strip(meta *metav1.ObjectMeta) {
	kept := metav1.ObjectMeta{
		Name: meta.Name, Namespace: meta.Namespace,
		ResourceVersion: meta.ResourceVersion, DeletionTimestamp: meta.DeletionTimestamp,
	}
	if isNamespace := meta.Namespace == ""; isNamespace {
		kept.Labels = meta.Labels
		metav1.SetMetaDataAnnotation(&kept, v1alpha1.AcceptFromAnnotation, meta.Annotations[v1alpha1.AcceptFromAnnotation])
	} else if owner, owned := meta.Annotations[v1alpha1.OwnerAnnotation]; owned {
		kept.Annotations = map[string]string{v1alpha1.OwnerAnnotation: owner}
		if metav1.HasAnnotation(*meta, v1alpha1.RecordAnnotation) {
			kept.Annotations[v1alpha1.RecordAnnotation] = "" // Only that there is one.
		}
	}
	*meta = kept
}
