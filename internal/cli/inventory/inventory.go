// Package inventory finds the tokens in a cluster that a command is asked about. Package cli collects an [Inventory]
// for "sott status", "sott renew" and "sott doctor", and package doctor examines it. This package only reads. What the
// user has no right to read is noted in [Inventory.Unchecked], and the rest is still returned.
//
// A resource is a SottToken or an OpenTokToken, and a target is a Secret that gets a resource's token. A namespace can
// hold a token without holding its resource: another namespace may share the token with it, or the resource may have
// been deleted. Such tokens are found through two annotations that the operator writes on every target. The owner
// annotation names the resource, and the record annotation describes the token.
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

// A Scope is the set of tokens that the command line selects.
type Scope struct {
	// Namespace is empty for all namespaces.
	Namespace string
	// Names are the command's arguments, each as NAME or KIND/NAME. If there are none, any name is selected.
	Names []string
	// Selector must match a resource's labels. It may be empty, but not nil.
	Selector labels.Selector
}

// IsFiltered reports whether names or a label selector narrow the scope to only some of the tokens in its namespaces.
func (s Scope) IsFiltered() bool { return len(s.Names) > 0 || !s.Selector.Empty() }

// DescribeNamespace returns a phrase for use in a message: `namespace "name"`, or "any namespace" for the empty name.
func DescribeNamespace(namespace string) string {
	if namespace == "" {
		return "any namespace"
	}
	return fmt.Sprintf("namespace %q", namespace)
}

// An Inventory holds the tokens that were found in one scope.
type Inventory struct {
	Scope Scope
	// CollectedAt is the time just before the first read. Comparing tokens with this time, instead of a later one,
	// keeps a slow read from making a token look overdue.
	CollectedAt time.Time
	// Resources are the resources in the scope.
	Resources []Resource
	// Sources are the TokenSources in the scope.
	Sources []Source
	// Secrets are the Secrets in the scope that the operator wrote, and copies of such Secrets.
	Secrets []Secret
	// Metadata caches the metadata that has been read so far, and reads more on demand.
	Metadata *Metadata
	// Unchecked has one note for each thing that could not be read, with the reason.
	Unchecked Notes

	api client.Reader
	// resourceLists caches the answers to list requests.
	resourceLists map[resourceListKey]resourceList
	sourceLists   map[string]sourceList
}

// Collect finds the resources and the sources in a scope, and the Secrets in it that hold tokens. It fails if one of
// the scope's names matches nothing, or if its namespace does not exist.
func Collect(ctx context.Context, api client.Reader, scope Scope) (*Inventory, error) {
	return collect(ctx, api, scope, true)
}

// CollectResources is like [Collect], but does not look for Secrets.
func CollectResources(ctx context.Context, api client.Reader, scope Scope) (*Inventory, error) {
	return collect(ctx, api, scope, false)
}

func collect(ctx context.Context, api client.Reader, scope Scope, withSecrets bool) (*Inventory, error) {
	inv := &Inventory{
		Scope:         scope,
		CollectedAt:   time.Now(),
		Metadata:      newMetadata(api, scope.Namespace == ""),
		api:           api,
		resourceLists: map[resourceListKey]resourceList{},
		sourceLists:   map[string]sourceList{},
	}
	// A user who may not list resources may still be able to see received tokens, so that error is kept for later.
	listErr := inv.findResources(ctx)
	if listErr != nil && !apierrors.IsForbidden(listErr) {
		return nil, listErr
	}
	allNamesMatch := func() bool { return len(scope.Names) > 0 && inv.firstUnmatchedName() == "" }
	if !allNamesMatch() {
		inv.findSources(ctx)
	}
	// A selector applies to the labels of resources, so it cannot select a token that is known only from its Secret.
	if withSecrets && scope.Selector.Empty() && !allNamesMatch() {
		inv.findSecrets(ctx)
	}
	if len(inv.Resources)+len(inv.Sources)+len(inv.Secrets) == 0 {
		if err := cmp.Or(inv.checkNamespaceExists(ctx), listErr); err != nil {
			return nil, err
		}
	}
	if name := inv.firstUnmatchedName(); name != "" {
		const format = "there is no token %q in %s; `sott status` lists those that there are, or check --namespace"
		return nil, fmt.Errorf(format, name, DescribeNamespace(scope.Namespace))
	}
	return inv, nil
}

// Received returns the Secrets whose resource is in another namespace, or could not be read.
func (inv *Inventory) Received() []Secret {
	return slices.DeleteFunc(slices.Clone(inv.Secrets), func(s Secret) bool { return s.Origin != OriginReceived })
}

// firstUnmatchedName returns the first of the scope's names that matches nothing that was found so far. It returns
// "" if every name has a match.
func (inv *Inventory) firstUnmatchedName() string {
	for _, name := range inv.Scope.Names {
		isResource := slices.ContainsFunc(inv.Resources, func(r Resource) bool { return r.matches(name) })
		isSecret := slices.ContainsFunc(inv.Secrets, func(s Secret) bool { return s.matches(name) })
		isSource := slices.ContainsFunc(inv.Sources, func(s Source) bool { return s.matches(name) })
		if !isResource && !isSource && !isSecret {
			return name
		}
	}
	return ""
}

// checkNamespaceExists returns an error if the scope's namespace does not exist. The API server answers a list with no
// items both for an empty namespace and for a misspelt one, so telling them apart takes this extra request.
func (inv *Inventory) checkNamespaceExists(ctx context.Context) error {
	name := inv.Scope.Namespace
	if name == "" {
		return nil
	}
	namespace, err := inv.Metadata.Namespace(ctx, name)
	if err != nil {
		inv.Unchecked.AddError(err, "whether namespace %q exists", name)
	} else if namespace == nil {
		return fmt.Errorf("namespace %q does not exist; check --namespace and --context", name)
	}
	return nil
}
