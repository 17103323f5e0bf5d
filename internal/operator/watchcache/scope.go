package watchcache

import (
	"slices"
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
)

// A Scope says which resources an operator serves. The zero value means all resources in all namespaces.
type Scope struct {
	// Namespaces are the namespaces to watch, sorted. If there are none, all namespaces are watched.
	Namespaces []string
	// Selector picks this operator's shard of the resources in those namespaces. Nil selects all of them.
	//
	// The cache applies the selector itself, and does not pass it to the API server. An operator must be able to tell
	// another shard's resource from a deleted one, because it releases the targets of a deleted one. Asking the API
	// server instead would cost a request each time that the other shard renews a token.
	Selector labels.Selector
}

// IsWholeCluster reports whether all namespaces are watched.
func (s Scope) IsWholeCluster() bool { return len(s.Namespaces) == 0 }

// Watches reports whether a namespace is in scope.
func (s Scope) Watches(namespace string) bool {
	return s.IsWholeCluster() || slices.Contains(s.Namespaces, namespace)
}

// Selects reports whether a resource or a source belongs to this operator's shard.
func (s Scope) Selects(resource metav1.Object) bool {
	return s.Selector == nil || s.Selector.Matches(labels.Set(resource.GetLabels()))
}

// String returns the scope as text, which is empty for the zero Scope. The name of the leader election's lease is
// derived from this text, so its format must stay the same in every version of the operator.
func (s Scope) String() string {
	text := strings.Join(s.Namespaces, ",")
	if s.Selector != nil && !s.Selector.Empty() {
		text += "/" + s.Selector.String()
	}
	return text
}
