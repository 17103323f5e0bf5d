package inventory

import (
	"context"
	"fmt"
	"slices"
	"strings"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/decode"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/targets"
)

// A Resource is a token's resource with its kind, which a typed client leaves out.
type Resource struct {
	v1alpha1.Resource
	Kind issuer.Kind
}

func (r Resource) String() string { return r.Kind.Name() + " " + r.GetNamespace() + "/" + r.GetName() }

// Owner returns the resource as its targets name it.
func (r Resource) Owner() targets.Owner {
	return targets.Owner{Kind: r.Kind.Name(), NamespacedName: client.ObjectKeyFromObject(r.Resource), UID: r.GetUID()}
}

// Observed reports whether the status is about the present spec.
func (r Resource) Observed() bool { return r.TokenStatus().ObservedGeneration == r.GetGeneration() }

// Condition returns nil unless the status has the condition, and is about the present spec.
func (r Resource) Condition(conditionType string) *metav1.Condition {
	if !r.Observed() {
		return nil
	}
	return meta.FindStatusCondition(r.TokenStatus().Conditions, conditionType)
}

func (r Resource) is(argument string) bool { return names(argument, r.Kind.Name(), r.GetName()) }

// names reports whether an argument is an object's NAME, or its KIND/NAME with the kind in any of kubectl's spellings.
func names(argument, kind, name string) bool {
	givenKind, givenName, qualified := strings.Cut(argument, "/")
	if !qualified {
		return argument == name
	}
	givenKind, _, _ = strings.Cut(strings.ToLower(givenKind), ".")
	singular := strings.ToLower(kind)
	spellings := []string{singular, singular + "s", strings.TrimSuffix(singular, "token")}
	return givenName == name && slices.Contains(spellings, givenKind)
}

// findResources passes over a kind that is not installed or that the user may not see, as long as there is another.
func (v *Inventory) findResources(ctx context.Context) error {
	kinds := issuer.Kinds(nil)
	var forbidden error
	anyListed := false
	for _, kind := range kinds {
		found := v.list(ctx, kind, v.Scope.Namespace)
		switch {
		case notInstalled(found.err):
		case apierrors.IsForbidden(found.err):
			forbidden = found.err
			v.skip("%ss in %s: %v", kind.Name(), Place(v.Scope.Namespace), found.err)
		case found.err != nil:
			return fmt.Errorf("listing tokens: %w", found.err)
		default:
			anyListed = true
		}
		for _, resource := range found.resources {
			if len(v.Scope.Names) == 0 || slices.ContainsFunc(v.Scope.Names, resource.is) {
				v.Resources = append(v.Resources, resource)
			}
		}
	}
	switch {
	case anyListed:
		return nil
	case forbidden != nil:
		return fmt.Errorf("listing tokens: %w", forbidden)
	}
	return fmt.Errorf("this cluster has no %s kind; install the operator, or check --context", kinds[0].Name())
}

func notInstalled(err error) bool { return meta.IsNoMatchError(err) || apierrors.IsNotFound(err) }

type listingKey struct{ kind, namespace string }

// A listing is the answer to one request for resources.
type listing struct {
	resources []Resource
	byOwner   map[string]*Resource
	err       error
}

// list asks the API server once for each kind and namespace.
func (v *Inventory) list(ctx context.Context, kind issuer.Kind, namespace string) listing {
	key := listingKey{kind.Name(), namespace}
	found, known := v.listings[key]
	if known {
		return found
	}
	found.resources, found.err = v.request(ctx, kind, namespace)
	found.byOwner = map[string]*Resource{}
	for i, resource := range found.resources {
		found.byOwner[resource.Owner().String()] = &found.resources[i]
	}
	v.listings[key] = found
	return found
}

func (v *Inventory) request(ctx context.Context, kind issuer.Kind, namespace string) ([]Resource, error) {
	list := &unstructured.UnstructuredList{} // A typed one would fail whole for one odd spec.
	list.SetGroupVersionKind(v1alpha1.GroupVersion.WithKind(kind.Name() + "List"))
	selector := client.MatchingLabelsSelector{Selector: v.Scope.Selector}
	if err := v.api.List(ctx, list, client.InNamespace(namespace), selector); err != nil {
		return nil, err
	}
	var found []Resource
	for _, item := range list.Items {
		item.SetManagedFields(nil)
		raw, _ := item.MarshalJSON() // It came as JSON.
		resource, err := decode.Resource(kind, raw)
		if err != nil {
			return nil, fmt.Errorf("reading %s %s/%s: %w", kind.Name(), item.GetNamespace(), item.GetName(), err)
		}
		found = append(found, Resource{resource, kind})
	}
	return found, nil
}

// findOwner returns nil if the resource that a Secret names does not exist.
func (v *Inventory) findOwner(ctx context.Context, owner targets.Owner) (*Resource, error) {
	kinds := issuer.Kinds(nil)
	at := slices.IndexFunc(kinds, func(kind issuer.Kind) bool { return kind.Name() == owner.Kind })
	if at < 0 {
		return nil, fmt.Errorf("this release of sott does not know the kind %.63q", owner.Kind)
	}
	namespace := owner.Namespace
	if v.Scope.Namespace == "" {
		namespace = ""
	}
	found := v.list(ctx, kinds[at], namespace)
	if notInstalled(found.err) {
		return nil, nil
	}
	return found.byOwner[owner.String()], found.err
}
