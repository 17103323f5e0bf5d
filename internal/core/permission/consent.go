package permission

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/problem"
)

// NamespacesUnreadable explains an answer that is unknown because [Facts.Namespaces] is nil.
var NamespacesUnreadable = problem.Explanation{
	Cause: "the operator cannot read the consent on Namespaces, " +
		"since it runs with --watch-namespaces or lacks the right",
	Fix: "keep targets in the resource's own namespace and share through a TokenSource, " +
		"or install the operator cluster-wide",
}

// checkConsent answers for a namespace other than the resource's own. One side that is known to withhold its consent
// makes the verdict No, even if the other side cannot be read.
func checkConsent(facts Facts, name string) Answer {
	ownNamespace := facts.Resource.GetNamespace()
	secretName := facts.Resource.Common().CredentialsRef.Name
	var fixes, withholding []string
	if facts.Export.Known && !listsNamespace(facts.Export.To, name) {
		withholding = append(withholding, facts.Export.To)
		fixes = append(fixes,
			fmt.Sprintf("%q to the annotation %s of Secret %q", name, v1alpha1.ExportToAnnotation, secretName))
	}
	if facts.Namespaces == nil {
		// No annotation would help, so the explanation is the same for both verdicts.
		if withholding != nil {
			return Answer{Verdict: No, Why: NamespacesUnreadable}
		}
		return Answer{Verdict: Unknown, Why: NamespacesUnreadable}
	}

	namespace := facts.Namespaces.Get(name)
	if namespace == nil {
		return Answer{Verdict: No, Why: problem.Explanation{
			Cause: fmt.Sprintf("Namespace %q does not exist", name),
			Fix:   fmt.Sprintf("create it with the annotation %s: %s", v1alpha1.AcceptFromAnnotation, ownNamespace),
		}}
	}
	acceptFrom := namespace.Annotations[v1alpha1.AcceptFromAnnotation]
	if !listsNamespace(acceptFrom, ownNamespace) {
		withholding = append(withholding, acceptFrom)
		fixes = append(fixes,
			fmt.Sprintf("%q to the annotation %s of Namespace %q", ownNamespace, v1alpha1.AcceptFromAnnotation, name))
	}

	switch {
	case withholding != nil:
		note := patternNote(withholding)
		why := problem.Explanation{Cause: "both sides must agree", Fix: "add " + strings.Join(fixes, ", and ") + note}
		return Answer{Verdict: No, Why: why, PatternNote: note}
	case !facts.Export.Known:
		return Answer{Verdict: Unknown, Why: problem.Explanation{
			Cause: fmt.Sprintf("the operator cannot follow the annotation %s of Secret %q",
				v1alpha1.ExportToAnnotation, secretName),
			Fix: "check that the Secret exists, and that the operator may get, list and watch Secrets",
		}}
	}
	return Answer{Verdict: Yes}
}

// patternNote returns a sentence which says that patterns such as "team-*" are not supported.
// It is empty unless one of the annotations contains a pattern.
func patternNote(annotations []string) string {
	for _, annotation := range annotations {
		for _, entry := range splitNamespaces(annotation) {
			if strings.ContainsAny(entry, `*?[]{}()^$+|\`) {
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
