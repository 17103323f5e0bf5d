package targets

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
)

// Consent says which namespaces may hold a resource's tokens.
type Consent struct {
	Resource    v1alpha1.Resource
	Credentials *credentials.Credentials
	// Namespaces is nil if the operator may not read them.
	Namespaces Namespaces
}

// Namespaces are the cluster's, in memory. Callers must not change them.
type Namespaces interface {
	// Get returns nil if there is none of that name.
	Get(name string) *metav1.PartialObjectMetadata
	List() []*metav1.PartialObjectMetadata
}

const noNamespaces = "the operator cannot read the consent on Namespaces, since it runs with --watch-namespaces or lacks the right; " +
	"keep targets in the resource's own namespace, or install the operator cluster-wide"

// Refusal says why a namespace may not hold the tokens and what to do, or is empty if it may.
func (c Consent) Refusal(name string) string {
	if name == c.Resource.GetNamespace() {
		return ""
	}
	if c.Namespaces == nil {
		return noNamespaces
	}
	namespace := c.Namespaces.Get(name)
	if namespace == nil {
		return fmt.Sprintf("Namespace %q does not exist; create it with the annotation %s: %s", name, v1alpha1.AcceptFromAnnotation, c.Resource.GetNamespace())
	}
	return c.RefusalBy(namespace)
}

// RefusalBy is [Consent.Refusal] for a Namespace that was read already.
func (c Consent) RefusalBy(namespace *metav1.PartialObjectMetadata) string {
	home := c.Resource.GetNamespace()
	if namespace.Name == home {
		return ""
	}
	var fixes []string
	// Credentials that are missing for a while revoke nothing: nothing can be
	// minted without them, and a failure never removes a working token.
	if c.Credentials.Found && !lists(c.Credentials.ExportTo, namespace.Name) {
		fixes = append(fixes, fmt.Sprintf("%q to the annotation %s of Secret %q", namespace.Name, v1alpha1.ExportToAnnotation, c.Resource.Common().CredentialsRef.Name))
	}
	if !lists(namespace.Annotations[v1alpha1.AcceptFromAnnotation], home) {
		fixes = append(fixes, fmt.Sprintf("%q to the annotation %s of Namespace %q", home, v1alpha1.AcceptFromAnnotation, namespace.Name))
	}
	if fixes == nil {
		return ""
	}
	return "both sides must agree; add " + strings.Join(fixes, ", and ") + c.PatternNote(namespace)
}

// PatternNote is a sentence to append if an annotation that withholds its consent has a pattern in it, and else empty.
func (c Consent) PatternNote(namespace *metav1.PartialObjectMetadata) string {
	for _, side := range [][2]string{{c.Credentials.ExportTo, namespace.Name}, {namespace.Annotations[v1alpha1.AcceptFromAnnotation], c.Resource.GetNamespace()}} {
		for _, entry := range split(side[0]) {
			if strings.ContainsAny(entry, `*?[]{}()^$+|\`) && !lists(side[0], side[1]) {
				return fmt.Sprintf(`. Patterns such as %.64q are not taken: write each name in full, or "*" alone for all`, entry)
			}
		}
	}
	return ""
}

func split(annotation string) []string {
	return strings.FieldsFunc(annotation, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
}

func lists(annotation, namespace string) bool {
	names := split(annotation)
	return slices.Contains(names, namespace) || slices.Contains(names, "*")
}
