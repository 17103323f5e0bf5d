// Package targets decides which Secrets get a resource's token, and writes and releases them.
package targets

import (
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/utils/ptr"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
)

// An Owner is a resource, as a target's owner annotation names it.
type Owner struct {
	Kind string
	types.NamespacedName
	// UID is for owner references. The annotation goes by the name, since a restore changes it.
	UID types.UID
	// Terminating leaves the references to the garbage collector.
	Terminating bool
}

// Claims reports whether a Secret with this owner annotation and this controller names the owner.
func (o Owner) Claims(annotation string, controller types.UID) bool {
	return annotation == o.String() || annotation == "" && controller != "" && controller == o.UID
}

// Controller returns the UID in a controller reference to a token of any kind, or is empty.
func Controller(references []metav1.OwnerReference) types.UID {
	for _, reference := range references {
		if ptr.Deref(reference.Controller, false) && reference.APIVersion == apiVersion {
			return reference.UID
		}
	}
	return ""
}

// apiVersion is that of both kinds of token.
var apiVersion = v1alpha1.GroupVersion.String()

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
