package watchcache

import (
	"reflect"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/targets"
)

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
		// An empty record stands for one of the Secret's own, also when an item of a list comes here again.
		if record, present := meta.Annotations[v1alpha1.RecordAnnotation]; present && (record == "" || targets.Written(meta)) {
			kept.Annotations[v1alpha1.RecordAnnotation] = ""
		}
	} else if targets.Controller(meta.OwnerReferences) != "" {
		kept.OwnerReferences = meta.OwnerReferences
	}
	*meta = kept
}
