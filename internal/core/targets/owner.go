// Package targets decides which Secrets get a resource's token, and writes and releases them.
package targets

import (
	"strings"

	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/validation"
)

// An Owner is a resource, as a target's owner annotation names it.
type Owner struct {
	Kind string
	types.NamespacedName
	// UID goes into owner references only. It decides nothing, since a restore changes it.
	UID types.UID
}

// String returns the value of the owner annotation.
func (o Owner) String() string { return o.Kind + "/" + o.Namespace + "/" + o.Name }

// ParseOwner reads an owner annotation, which anyone may have written.
func ParseOwner(annotation string) (Owner, bool) {
	parts := strings.Split(annotation, "/")
	if len(parts) != 3 || len(validation.IsDNS1123Label(parts[1])) > 0 || len(validation.IsDNS1123Subdomain(parts[2])) > 0 {
		return Owner{}, false
	}
	return Owner{Kind: parts[0], NamespacedName: types.NamespacedName{Namespace: parts[1], Name: parts[2]}}, true
}
