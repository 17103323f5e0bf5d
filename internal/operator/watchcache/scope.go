package watchcache

import (
	"slices"
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
)

// A Scope says which resources an operator serves. The zero value is all.
type Scope struct {
	// Namespaces are the only ones to watch, in order.
	Namespaces []string
	// Selector picks one shard of the resources in them.
	//
	// It is applied here and not by the API server. A shard must know another's
	// resource from a deleted one, whose Secrets it would release, and asking
	// would cost it a request at each of the other's renewals.
	Selector labels.Selector
}

// Watches reports whether a namespace is in scope.
func (s Scope) Watches(namespace string) bool {
	return len(s.Namespaces) == 0 || slices.Contains(s.Namespaces, namespace)
}

// Selects reports whether a resource is this shard's. Of any other, the cache has only the name and the labels.
func (s Scope) Selects(resource metav1.Object) bool {
	return s.Selector == nil || s.Selector.Matches(labels.Set(resource.GetLabels()))
}

// String is empty for all. It names a lease, so a release must not change it.
func (s Scope) String() string {
	text := strings.Join(s.Namespaces, ",")
	if s.Selector != nil && !s.Selector.Empty() {
		text += "/" + s.Selector.String()
	}
	return text
}
