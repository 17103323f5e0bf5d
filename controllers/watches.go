package controllers

import (
	"context"

	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/targets"
)

// dependsOnIndex finds resources by what they depend on: "<namespace>/<name>"
// for a Secret and "<namespace>" for a Namespace. A selector's namespace is "*".
const (
	dependsOnIndex = "dependsOn"
	anyNamespace   = "*"
)

func dependencies(object client.Object) []string {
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
	return keys
}

// forSecret returns the resources that name a Secret, and the one that the Secret names.
func (r *Reconciler) forSecret(ctx context.Context, secret client.Object) []reconcile.Request {
	requests := r.dependants(ctx, secret.GetNamespace()+"/"+secret.GetName(), anyNamespace+"/"+secret.GetName())
	annotation, owned := secret.GetAnnotations()[v1alpha1.OwnerAnnotation]
	if !owned {
		return requests
	}
	owner, valid := targets.ParseOwner(annotation)
	if valid && owner.Kind == r.kind.Name() && r.scope.Watches(owner.Namespace) {
		requests = append(requests, reconcile.Request{NamespacedName: owner.NamespacedName})
	}
	return requests
}

func (r *Reconciler) forNamespace(ctx context.Context, namespace client.Object) []reconcile.Request {
	return r.dependants(ctx, namespace.GetName(), anyNamespace)
}

func (r *Reconciler) dependants(ctx context.Context, keys ...string) (requests []reconcile.Request) {
	for _, key := range keys {
		list := r.kind.NewList()
		err := r.client.List(ctx, list, client.MatchingFields{dependsOnIndex: key}, client.UnsafeDisableDeepCopy)
		if err == nil {
			err = meta.EachListItem(list, func(item runtime.Object) error {
				resource := item.(client.Object)
				requests = append(requests, reconcile.Request{NamespacedName: types.NamespacedName{Namespace: resource.GetNamespace(), Name: resource.GetName()}})
				return nil
			})
		}
		if err != nil && ctx.Err() == nil {
			log.FromContext(ctx).Error(err, "Cannot find the resources that a change concerns", "changed", key)
		}
	}
	return requests
}
