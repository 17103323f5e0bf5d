// Package inventory finds the tokens that a command is asked about, as far as the user's rights allow. It only reads.
//
// A namespace can hold a token without holding its resource: another namespace may share it, or the resource may be
// gone. Such tokens are found by the annotations that the operator leaves on a target.
package inventory

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/labels"
	"sigs.k8s.io/controller-runtime/pkg/client"
)

// A Scope is what the command line selects.
type Scope struct {
	// Namespace is empty for all namespaces.
	Namespace string
	// Names are NAME or KIND/NAME. With none, every token is selected.
	Names    []string
	Selector labels.Selector
}

// Filtered reports whether the scope selects only some of its namespaces' tokens.
func (s Scope) Filtered() bool { return len(s.Names) > 0 || !s.Selector.Empty() }

// Place words a namespace, of which the empty one stands for all.
func Place(namespace string) string {
	if namespace == "" {
		return "any namespace"
	}
	return fmt.Sprintf("namespace %q", namespace)
}

// An Inventory is the tokens of one scope.
type Inventory struct {
	Scope Scope
	// TakenAt is a moment before anything was read, so that no token seems older than it was.
	TakenAt   time.Time
	Resources []Resource
	// Secrets are those in the scope that the operator wrote, and copies of them.
	Secrets []Secret
	// Metadata has what was read of Secrets and Namespaces, and reads more on demand.
	Metadata *Metadata
	// Unchecked says what could not be read, and why.
	Unchecked []string

	api      client.Reader
	listings map[listingKey]listing
}

// Take finds the resources of a scope, and the Secrets there that hold tokens.
func Take(ctx context.Context, api client.Reader, scope Scope) (*Inventory, error) {
	return take(ctx, api, scope, true)
}

// TakeResources is [Take] without the Secrets.
func TakeResources(ctx context.Context, api client.Reader, scope Scope) (*Inventory, error) {
	return take(ctx, api, scope, false)
}

func take(ctx context.Context, api client.Reader, scope Scope, withSecrets bool) (*Inventory, error) {
	v := &Inventory{Scope: scope, TakenAt: time.Now(), api: api, listings: map[listingKey]listing{}}
	v.Metadata = newMetadata(api, scope.Namespace == "")
	listErr := v.findResources(ctx)
	if listErr != nil && !apierrors.IsForbidden(listErr) {
		return nil, listErr
	}
	// A selector is about the labels of resources, which a Secret does not show.
	if withSecrets && scope.Selector.Empty() && (len(scope.Names) == 0 || v.unknownName() != "") {
		v.findSecrets(ctx)
	}
	if len(v.Resources)+len(v.Secrets) == 0 {
		if err := cmp.Or(v.checkNamespace(ctx), listErr); err != nil {
			return nil, err
		}
	}
	if name := v.unknownName(); name != "" {
		const format = "there is no token %q in %s; see `sott status --all-namespaces`"
		return nil, fmt.Errorf(format, name, Place(scope.Namespace))
	}
	return v, nil
}

// Received returns the Secrets whose resource is in another namespace, or cannot be read.
func (v *Inventory) Received() []Secret {
	return slices.DeleteFunc(slices.Clone(v.Secrets), func(s Secret) bool { return s.Origin != Received })
}

// unknownName returns the first name of the scope that nothing found so far has, or is empty.
func (v *Inventory) unknownName() string {
	for _, name := range v.Scope.Names {
		isResource := slices.ContainsFunc(v.Resources, func(r Resource) bool { return r.is(name) })
		if !isResource && !slices.ContainsFunc(v.Secrets, func(s Secret) bool { return s.is(name) }) {
			return name
		}
	}
	return ""
}

// checkNamespace tells an empty namespace from a misspelt one: the API server gives an empty list for both.
func (v *Inventory) checkNamespace(ctx context.Context) error {
	name := v.Scope.Namespace
	if name == "" {
		return nil
	}
	namespace, err := v.Metadata.Namespace(ctx, name)
	if err != nil {
		v.skip("whether namespace %q exists: %v", name, err)
	} else if namespace == nil {
		return fmt.Errorf("namespace %q does not exist; check --namespace and --context", name)
	}
	return nil
}

func (v *Inventory) skip(format string, args ...any) {
	gap := fmt.Sprintf(format, args...)
	if !slices.Contains(v.Unchecked, gap) {
		v.Unchecked = append(v.Unchecked, gap)
	}
}
