package watchcache

import (
	"reflect"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/targets"
)

// transform is the transform function of every store but those of sources. To save memory, it drops the parts of an
// object that the operator does not read.
func (s Scope) transform(object any) (any, error) {
	switch o := object.(type) {
	case *metav1.PartialObjectMetadata:
		stripMetadata(&o.ObjectMeta)
	case v1alpha1.Resource:
		// A bookmark event's object has no name. It must keep its annotations, because client-go reads them.
		isBookmark := o.GetName() == ""
		if !isBookmark && !s.Selects(o) {
			return reduceForOtherShard(o), nil
		}
		Trim(o)
	}
	return object, nil
}

// Trim removes a resource's managed fields and kubectl's last-applied annotation. Both are large, the operator never
// reads them, and a status update does not need them.
func Trim(resource metav1.Object) {
	resource.SetManagedFields(nil)
	delete(resource.GetAnnotations(), corev1.LastAppliedConfigAnnotation)
}

// reduceForOtherShard returns what the cache keeps of another shard's resource: enough to know that the resource exists
// and that the selector does not match it. If it names a source, its spec stays too, for that source's status.
func reduceForOtherShard(resource v1alpha1.Resource) v1alpha1.Resource {
	if resource.Common().SourceRef != nil {
		Trim(resource)
		*resource.TokenStatus() = v1alpha1.TokenStatus{}
		return resource
	}
	kept := reflect.New(reflect.TypeOf(resource).Elem()).Interface().(v1alpha1.Resource)
	kept.SetNamespace(resource.GetNamespace())
	kept.SetName(resource.GetName())
	kept.SetResourceVersion(resource.GetResourceVersion())
	kept.SetLabels(resource.GetLabels())
	return kept
}

// stripMetadata reduces the metadata of a Namespace or a Secret to the fields that the operator reads. Stripping the
// result again changes nothing. That matters because the items of a plain list are stripped by [listStripper], and
// then by the store.
func stripMetadata(meta *metav1.ObjectMeta) {
	kept := metav1.ObjectMeta{
		Name:              meta.Name,
		Namespace:         meta.Namespace,
		ResourceVersion:   meta.ResourceVersion,
		DeletionTimestamp: meta.DeletionTimestamp,
	}
	isNamespace := meta.Namespace == ""
	owner, hasOwner := meta.Annotations[v1alpha1.OwnerAnnotation]
	switch {
	case isNamespace:
		kept.Labels = meta.Labels
		acceptFrom := meta.Annotations[v1alpha1.AcceptFromAnnotation]
		metav1.SetMetaDataAnnotation(&kept, v1alpha1.AcceptFromAnnotation, acceptFrom)
	case hasOwner:
		kept.Annotations = map[string]string{v1alpha1.OwnerAnnotation: owner}
		// The record's content is dropped. An empty record annotation remains as a marker that the operator wrote
		// this very Secret, which is not so for a copy.
		record, hasRecord := meta.Annotations[v1alpha1.RecordAnnotation]
		alreadyStripped := record == ""
		if hasRecord && (alreadyStripped || targets.WrittenByOperator(meta)) {
			kept.Annotations[v1alpha1.RecordAnnotation] = ""
		}
	case targets.ControllerUID(meta.OwnerReferences) != "":
		kept.OwnerReferences = meta.OwnerReferences
	}
	*meta = kept
}
