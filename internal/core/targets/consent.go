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

// Consent decides which namespaces may receive a resource's tokens. The resource's own namespace always may. Any
// other needs consent from both sides: the credentials Secret must list that namespace in its export-to annotation,
// and that Namespace must list the resource's namespace in its accept-from annotation.
type Consent struct {
	Resource    v1alpha1.Resource
	Credentials *credentials.Credentials
	// Namespaces is nil if the operator may not read Namespaces.
	Namespaces Namespaces
}

// Namespaces gives the metadata of the cluster's Namespaces from memory. Callers must not change what it returns.
type Namespaces interface {
	// Get returns the Namespace with this name, or nil if there is none.
	Get(name string) *metav1.PartialObjectMetadata
	// List returns every Namespace, in any order.
	List() []*metav1.PartialObjectMetadata
}

var namespacesUnreadable = problem.Explanation{
	Cause: "the operator cannot read the consent on Namespaces, " +
		"since it runs with --watch-namespaces or lacks the right",
	Fix: "keep targets in the resource's own namespace, or install the operator cluster-wide",
}

// Refusal returns the explanation from [Consent.Check] as one message. It is empty if the namespace is permitted.
func (c Consent) Refusal(name string) string {
	why, _ := c.Check(name)
	return why.String()
}

// Check reports whether a namespace may receive the tokens. If it may not, the explanation has the cause and the fix.
func (c Consent) Check(name string) (why problem.Explanation, permitted bool) {
	ownNamespace := c.Resource.GetNamespace()
	if name == ownNamespace {
		return problem.Explanation{}, true
	}
	if c.Namespaces == nil {
		return namespacesUnreadable, false
	}
	namespace := c.Namespaces.Get(name)
	if namespace == nil {
		return problem.Explanation{
			Cause: fmt.Sprintf("Namespace %q does not exist", name),
			Fix:   fmt.Sprintf("create it with the annotation %s: %s", v1alpha1.AcceptFromAnnotation, ownNamespace),
		}, false
	}
	return c.CheckNamespace(namespace)
}

// CheckNamespace is like [Consent.Check], for a caller that already has the Namespace.
func (c Consent) CheckNamespace(namespace *metav1.PartialObjectMetadata) (why problem.Explanation, permitted bool) {
	ownNamespace := c.Resource.GetNamespace()
	if namespace.Name == ownNamespace {
		return problem.Explanation{}, true
	}
	var fixes []string
	// A missing credentials Secret does not count as a withdrawal of consent. No token can be minted without it
	// anyway, and a failure must never remove a token that still works.
	if c.Credentials.Found && !listsNamespace(c.Credentials.ExportTo, namespace.Name) {
		fixes = append(fixes, fmt.Sprintf("%q to the annotation %s of Secret %q",
			namespace.Name, v1alpha1.ExportToAnnotation, c.Resource.Common().CredentialsRef.Name))
	}
	if !listsNamespace(namespace.Annotations[v1alpha1.AcceptFromAnnotation], ownNamespace) {
		fixes = append(fixes, fmt.Sprintf("%q to the annotation %s of Namespace %q",
			ownNamespace, v1alpha1.AcceptFromAnnotation, namespace.Name))
	}
	if fixes == nil {
		return problem.Explanation{}, true
	}
	return problem.Explanation{
		Cause: "both sides must agree",
		Fix:   "add " + strings.Join(fixes, ", and ") + c.PatternNote(namespace),
	}, false
}

// PatternNote returns a sentence to append to a refusal, which says that patterns such as "team-*" are not supported.
// It is empty unless one of the two annotations both withholds consent and contains a pattern.
func (c Consent) PatternNote(namespace *metav1.PartialObjectMetadata) string {
	sides := []struct{ annotation, mustList string }{
		{c.Credentials.ExportTo, namespace.Name},
		{namespace.Annotations[v1alpha1.AcceptFromAnnotation], c.Resource.GetNamespace()},
	}
	for _, side := range sides {
		for _, entry := range splitNamespaces(side.annotation) {
			isPattern := strings.ContainsAny(entry, `*?[]{}()^$+|\`)
			if isPattern && !listsNamespace(side.annotation, side.mustList) {
				return fmt.Sprintf(
					`. Patterns such as %.64q are not taken: write each name in full, or "*" alone for all`, entry)
			}
		}
	}
	return ""
}

// splitNamespaces returns the entries of a consent annotation, which commas or white space separate.
func splitNamespaces(annotation string) []string {
	return strings.FieldsFunc(annotation, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
}

// listsNamespace reports whether a consent annotation has the namespace's name, or "*".
func listsNamespace(annotation, namespace string) bool {
	names := splitNamespaces(annotation)
	return slices.Contains(names, namespace) || slices.Contains(names, "*")
}
