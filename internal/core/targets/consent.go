package targets

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/problem"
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

var noNamespaces = problem.Explanation{
	Cause: "the operator cannot read the consent on Namespaces, " +
		"since it runs with --watch-namespaces or lacks the right",
	Fix: "keep targets in the resource's own namespace, or install the operator cluster-wide",
}

// Refusal is [Consent.Check] as one message, which is empty if the namespace may hold the tokens.
func (c Consent) Refusal(name string) string {
	why, _ := c.Check(name)
	return why.String()
}

// RefusalBy is [Consent.Refusal] for a Namespace that was read already.
func (c Consent) RefusalBy(namespace *metav1.PartialObjectMetadata) string {
	why, _ := c.CheckNamespace(namespace)
	return why.String()
}

// Check reports whether a namespace may hold the tokens. If not, it says why and what to do.
func (c Consent) Check(name string) (why problem.Explanation, permitted bool) {
	home := c.Resource.GetNamespace()
	if name == home {
		return problem.Explanation{}, true
	}
	if c.Namespaces == nil {
		return noNamespaces, false
	}
	namespace := c.Namespaces.Get(name)
	if namespace == nil {
		return problem.Explanation{
			Cause: fmt.Sprintf("Namespace %q does not exist", name),
			Fix:   fmt.Sprintf("create it with the annotation %s: %s", v1alpha1.AcceptFromAnnotation, home),
		}, false
	}
	return c.CheckNamespace(namespace)
}

// CheckNamespace is [Consent.Check] for a Namespace that was read already.
func (c Consent) CheckNamespace(namespace *metav1.PartialObjectMetadata) (why problem.Explanation, permitted bool) {
	home := c.Resource.GetNamespace()
	if namespace.Name == home {
		return problem.Explanation{}, true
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
		return problem.Explanation{}, true
	}
	return problem.Explanation{
		Cause: "both sides must agree",
		Fix:   "add " + strings.Join(fixes, ", and ") + c.PatternNote(namespace),
	}, false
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
