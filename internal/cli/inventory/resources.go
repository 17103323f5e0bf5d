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
	"github.com/sott-operator/sott-operator/internal/core/permission"
	"github.com/sott-operator/sott-operator/internal/core/targets"
)

// A Resource is a SottToken or an OpenTokToken together with its kind. The kind is kept separately because a typed
// client leaves it out of the objects that it returns.
//
// Its spec is the effective one: if its status has the limits of a grant, the spec is cut to them.
type Resource struct {
	v1alpha1.Resource
	Kind issuer.Kind
}

// String returns "KIND NAMESPACE/NAME".
func (r Resource) String() string { return r.Kind.Name() + " " + r.GetNamespace() + "/" + r.GetName() }

// Owner returns the resource's identity in the form in which the owner annotation of its targets names it.
func (r Resource) Owner() targets.Owner {
	return targets.Owner{Kind: r.Kind.Name(), NamespacedName: client.ObjectKeyFromObject(r.Resource), UID: r.GetUID()}
}

// StatusIsCurrent reports whether the operator wrote the status for the current generation of the spec.
func (r Resource) StatusIsCurrent() bool {
	return r.TokenStatus().ObservedGeneration == r.GetGeneration()
}

// Condition returns the condition of this type. It returns nil if there is none, or if the status was written for an
// earlier generation of the spec.
func (r Resource) Condition(conditionType string) *metav1.Condition {
	if !r.StatusIsCurrent() {
		return nil
	}
	return meta.FindStatusCondition(r.TokenStatus().Conditions, conditionType)
}

// matches reports whether a command-line argument names this resource.
func (r Resource) matches(argument string) bool {
	return argumentMatches(argument, r.Kind.Name(), r.GetName())
}

// argumentMatches reports whether an argument is an object's NAME or KIND/NAME. KIND may be spelt in any way that
// kubectl accepts: singular, plural or short, in any case, and with or without the API group.
func argumentMatches(argument, kind, name string) bool {
	givenKind, givenName, qualified := strings.Cut(argument, "/")
	if !qualified {
		return argument == name
	}
	givenKind, _, _ = strings.Cut(strings.ToLower(givenKind), ".") // Drop the API group.
	singular := strings.ToLower(kind)
	shortName := strings.TrimSuffix(singular, "token")
	if kind == v1alpha1.TokenSourceKind {
		shortName = "toksrc"
	}
	spellings := []string{singular, singular + "s", shortName}
	return givenName == name && slices.Contains(spellings, givenKind)
}

// findResources fills in Resources. It skips a kind that is not installed or that the user may not list, and returns an
// error for those causes only if no kind could be listed.
func (inv *Inventory) findResources(ctx context.Context) error {
	kinds := issuer.Kinds()
	var forbiddenErr error
	anyListed := false
	for _, kind := range kinds {
		found := inv.listResources(ctx, kind, inv.Scope.Namespace)
		switch {
		case isKindNotInstalled(found.err): // The other kind may be installed.
		case apierrors.IsForbidden(found.err):
			forbiddenErr = found.err
			inv.Unchecked.AddError(found.err, "%ss in %s", kind.Name(), DescribeNamespace(inv.Scope.Namespace))
		case found.err != nil:
			return fmt.Errorf("listing tokens: %w", found.err)
		default:
			anyListed = true
		}
		for _, resource := range found.resources {
			if len(inv.Scope.Names) == 0 || slices.ContainsFunc(inv.Scope.Names, resource.matches) {
				inv.Resources = append(inv.Resources, resource)
			}
		}
	}
	switch {
	case anyListed:
		return nil
	case forbiddenErr != nil:
		return fmt.Errorf("listing tokens: %w", forbiddenErr)
	}
	return fmt.Errorf("this cluster has no %s kind; install the operator, or check --context", kinds[0].Name())
}

func isKindNotInstalled(err error) bool { return meta.IsNoMatchError(err) || apierrors.IsNotFound(err) }

type resourceListKey struct{ kind, namespace string }

// A resourceList is the cached answer to one list request for resources.
type resourceList struct {
	resources []Resource
	// byOwner indexes the resources by the value of the owner annotation that their targets have.
	byOwner map[string]*Resource
	err     error
}

// listResources returns the resources of a kind in a namespace. It asks the API server only the first time.
func (inv *Inventory) listResources(ctx context.Context, kind issuer.Kind, namespace string) resourceList {
	key := resourceListKey{kind.Name(), namespace}
	found, isCached := inv.resourceLists[key]
	if isCached {
		return found
	}
	found.resources, found.err = inv.fetchResources(ctx, kind, namespace)
	found.byOwner = map[string]*Resource{}
	for i, resource := range found.resources {
		found.byOwner[resource.Owner().String()] = &found.resources[i]
	}
	inv.resourceLists[key] = found
	return found
}

func (inv *Inventory) fetchResources(ctx context.Context, kind issuer.Kind, namespace string) ([]Resource, error) {
	scope := Scope{Namespace: namespace, Selector: inv.Scope.Selector}
	resources, err := listObjects(ctx, inv.api, kind.Name(), kind.New, scope)
	var found []Resource
	for _, resource := range resources {
		if limits := resource.TokenStatus().Limits; limits != nil {
			resource = permission.Effective(resource, nil, *limits)
		}
		found = append(found, Resource{Resource: resource, Kind: kind})
	}
	return found, err
}

// listObjects lists the objects of one of the project's kinds that match a scope's namespace and selector.
func listObjects[T metav1.Object](
	ctx context.Context, api client.Reader, kind string, newObject func() T, scope Scope,
) (found []T, _ error) {
	// A typed list would fail as a whole if one object's spec could not be decoded.
	list := &unstructured.UnstructuredList{}
	list.SetGroupVersionKind(v1alpha1.GroupVersion.WithKind(kind + "List"))
	selector := client.MatchingLabelsSelector{Selector: scope.Selector}
	if err := api.List(ctx, list, client.InNamespace(scope.Namespace), selector); err != nil {
		return nil, err
	}
	for _, item := range list.Items {
		item.SetManagedFields(nil)
		raw, _ := item.MarshalJSON() // The item was decoded from JSON, so this cannot fail.
		object, err := decode.Object(newObject, raw)
		if err != nil {
			return nil, fmt.Errorf("reading %s %s/%s: %w", kind, item.GetNamespace(), item.GetName(), err)
		}
		found = append(found, object)
	}
	return found, nil
}

// findOwner returns the resource that a Secret's owner annotation names, or nil if that resource does not exist.
func (inv *Inventory) findOwner(ctx context.Context, owner targets.Owner) (*Resource, error) {
	kinds := issuer.Kinds()
	index := slices.IndexFunc(kinds, func(kind issuer.Kind) bool { return kind.Name() == owner.Kind })
	if index < 0 {
		return nil, fmt.Errorf("this release of sott does not know the kind %.63q", owner.Kind)
	}
	namespace := owner.Namespace
	if inv.Scope.Namespace == "" {
		namespace = "" // The list across all namespaces is already cached.
	}
	found := inv.listResources(ctx, kinds[index], namespace)
	if isKindNotInstalled(found.err) {
		return nil, nil
	}
	return found.byOwner[owner.String()], found.err
}
