package targets

import (
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/utils/ptr"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
)

// An Owner identifies the resource that a target belongs to.
type Owner struct {
	Kind string
	types.NamespacedName
	// UID goes into owner references. The owner annotation leaves it out, because a restore from backup changes it.
	UID types.UID
	// Terminating says that the resource is being deleted. [Update] then leaves owner references as they are, so as
	// not to work against the garbage collector.
	Terminating bool
}

// Owns reports whether a Secret belongs to the owner, given the Secret's owner annotation and its [ControllerUID].
// The controller reference counts only if the annotation is missing.
func (o Owner) Owns(annotation string, controller types.UID) bool {
	if annotation != "" {
		return annotation == o.String()
	}
	return controller != "" && controller == o.UID
}

// ControllerUID returns the UID in the controller reference, if that refers to a resource of this operator.
// Otherwise it returns the empty UID.
func ControllerUID(references []metav1.OwnerReference) types.UID {
	for _, reference := range references {
		if ptr.Deref(reference.Controller, false) && reference.APIVersion == apiVersion {
			return reference.UID
		}
	}
	return ""
}

// apiVersion is the API version of SottToken and OpenTokToken.
var apiVersion = v1alpha1.GroupVersion.String()

// String returns the value of the owner annotation, which is kind/namespace/name.
func (o Owner) String() string { return o.Kind + "/" + o.Namespace + "/" + o.Name }

// ParseOwner parses an owner annotation, and reports whether it is well formed.
// It validates the namespace and the name, because anyone who can edit the Secret may have written them.
func ParseOwner(annotation string) (Owner, bool) {
	parts := strings.Split(annotation, "/")
	if len(parts) != 3 {
		return Owner{}, false
	}
	name := types.NamespacedName{Namespace: parts[1], Name: parts[2]}
	if len(validation.IsDNS1123Label(name.Namespace)) > 0 || len(validation.IsDNS1123Subdomain(name.Name)) > 0 {
		return Owner{}, false
	}
	return Owner{Kind: parts[0], NamespacedName: name}, true
}

// matchesReference reports whether an owner reference has the owner's kind and name. It ignores the UID.
func (o Owner) matchesReference(reference metav1.OwnerReference) bool {
	return reference.Kind == o.Kind && reference.Name == o.Name && reference.APIVersion == apiVersion
}
