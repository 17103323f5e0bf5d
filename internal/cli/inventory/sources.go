package inventory

import (
	"cmp"
	"context"
	"slices"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/decode"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/permission"
)

// A Source is a TokenSource.
type Source struct{ *v1alpha1.TokenSource }

// String returns "TokenSource NAMESPACE/NAME".
func (s Source) String() string { return v1alpha1.TokenSourceKind + " " + s.Namespace + "/" + s.Name }

// Condition returns the condition of this type. It returns nil if there is none, or if the status was written for an
// earlier generation of the spec.
func (s Source) Condition(conditionType string) *metav1.Condition {
	if s.Status.ObservedGeneration != s.Generation {
		return nil
	}
	return meta.FindStatusCondition(s.Status.Conditions, conditionType)
}

// matches reports whether a command-line argument names this source.
func (s Source) matches(argument string) bool {
	return argumentMatches(argument, v1alpha1.TokenSourceKind, s.Name)
}

// findSources fills in Sources. A cluster without their CRD has none.
func (inv *Inventory) findSources(ctx context.Context) {
	sources, err := listObjects(ctx, inv.api, v1alpha1.TokenSourceKind, decode.NewSource, inv.Scope)
	if err != nil && !isKindNotInstalled(err) {
		inv.Unchecked.AddError(err, "TokenSources in %s", DescribeNamespace(inv.Scope.Namespace))
	}
	for _, object := range sources {
		source := Source{object}
		if len(inv.Scope.Names) == 0 || slices.ContainsFunc(inv.Scope.Names, source.matches) {
			inv.Sources = append(inv.Sources, source)
		}
	}
}

// ReadSource returns a source in any namespace, or nil if it does not exist. It lists each namespace only once.
func (inv *Inventory) ReadSource(ctx context.Context, name types.NamespacedName) (*v1alpha1.TokenSource, error) {
	found, isCached := inv.sourceLists[name.Namespace]
	if !isCached {
		found.sources, found.err = listObjects(ctx, inv.api, v1alpha1.TokenSourceKind, decode.NewSource,
			Scope{Namespace: name.Namespace, Selector: labels.Everything()})
		inv.sourceLists[name.Namespace] = found
	}
	for _, source := range found.sources {
		if source.Name == name.Name {
			return source, nil
		}
	}
	return nil, found.err
}

// A sourceList is the cached answer to one list request for sources.
type sourceList struct {
	sources []*v1alpha1.TokenSource
	err     error
}

// NamedSources returns the sources that one of the scope's names stands for. A name that is also a resource's does not
// count, unless it has the kind in front.
func (inv *Inventory) NamedSources() (named []Source) {
	for _, name := range inv.Scope.Names {
		if slices.ContainsFunc(inv.Resources, func(r Resource) bool { return r.matches(name) }) {
			continue
		}
		for _, source := range inv.Sources {
			if source.matches(name) {
				named = append(named, source)
			}
		}
	}
	return named
}

// Consumers returns the resources that a source grants a token. If the user may not list them in all namespaces, it
// tries those in the source's status, and returns the names of the ones that it may not list either.
func (inv *Inventory) Consumers(ctx context.Context, source Source) (found []Resource, forbidden []string, _ error) {
	kind := issuer.KindServedBy(source.TokenSource)
	all := inv.listResources(ctx, kind, metav1.NamespaceAll)
	if apierrors.IsForbidden(all.err) {
		all = resourceList{}
		for _, consumer := range source.Status.Consumers {
			one := inv.listResources(ctx, kind, consumer.Namespace)
			if apierrors.IsForbidden(one.err) {
				forbidden = append(forbidden, consumer.Namespace)
			} else {
				all.resources = append(all.resources, one.resources...)
				all.err = cmp.Or(all.err, one.err)
			}
		}
	}
	namespaces, _ := inv.Metadata.Namespaces(ctx) // Without them, a resource that a selector may grant is included.
	for _, resource := range all.resources {
		name, _ := permission.SourceOf(resource)
		facts := permission.Facts{Resource: resource.Resource, Source: source.TokenSource, Namespaces: namespaces}
		refused := permission.Check(facts, resource.GetNamespace()).Verdict == permission.No
		if name == client.ObjectKeyFromObject(source) && !refused {
			found = append(found, resource)
		}
	}
	return found, forbidden, all.err
}
