// Package permission answers one question: may this namespace have this resource's token? The operator and
// `sott doctor` both ask it, through [Check]. The package is pure, and the caller gathers the [Facts].
//
// For a resource with spec.credentialsRef, its own namespace always may. Any other needs consent from both sides: the
// credentials Secret must list that namespace in its export-to annotation, and that Namespace must list the resource's
// namespace in its accept-from annotation.
//
// For a resource with spec.sourceRef, only its own namespace may, and only within the limits of the source's grants.
package permission

import (
	"maps"
	"slices"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/problem"
)

// A Verdict is the short answer to the question.
type Verdict int

// These are the verdicts.
const (
	// Unknown means that a fact which the answer depends on cannot be read. No token is minted, and none is removed.
	Unknown Verdict = iota
	// Yes means that the namespace may have the token.
	Yes
	// No means that the namespace gets no token, and loses one that it got from there.
	No
)

// An Answer is a verdict with its explanation.
type Answer struct {
	Verdict Verdict
	// Limits are set if the verdict is Yes and comes from a grant. Otherwise they are zero, which means no limits.
	Limits v1alpha1.Limits
	// Reason is the reason of the resource's condition Ready, and Why is its message. Both are empty if the verdict is
	// Yes.
	Reason string
	Why    problem.Explanation
	// HiddenCause is the cause that Why leaves out, because the resource's author must not learn whether a source
	// exists. It is for the operator's log, and for those who may read the source.
	HiddenCause string
	// PatternNote is the sentence of Why that is about a pattern in a consent annotation, or is empty.
	PatternNote string
}

// Facts are everything that the answer depends on.
type Facts struct {
	Resource v1alpha1.Resource
	// Export is used only for spec.credentialsRef.
	Export Export
	// Source is the source that spec.sourceRef names. It is nil if that does not exist, or cannot be read.
	Source *v1alpha1.TokenSource
	// Namespaces is nil if the cluster's Namespaces cannot be read.
	Namespaces Namespaces
}

// An Export is the export-to annotation of a credentials Secret. The zero value means that it is not known, because
// the Secret does not exist or cannot be read.
type Export struct {
	Known bool
	To    string
}

// ExportOf returns the export-to annotation of a credentials Secret that exists.
func ExportOf(secret metav1.Object) Export {
	return Export{Known: true, To: secret.GetAnnotations()[v1alpha1.ExportToAnnotation]}
}

// Namespaces gives the metadata of the cluster's Namespaces from memory. Callers must not change what it returns.
type Namespaces interface {
	// Get returns the Namespace with this name, or nil if there is none.
	Get(name string) *metav1.PartialObjectMetadata
	// List returns every Namespace, in any order.
	List() []*metav1.PartialObjectMetadata
}

// IndexNamespaces returns the [Namespaces] of a cluster that has exactly these.
func IndexNamespaces(namespaces ...*metav1.PartialObjectMetadata) Namespaces {
	index := namespacesByName{}
	for _, namespace := range namespaces {
		index[namespace.Name] = namespace
	}
	return index
}

type namespacesByName map[string]*metav1.PartialObjectMetadata

func (n namespacesByName) Get(name string) *metav1.PartialObjectMetadata { return n[name] }

func (n namespacesByName) List() []*metav1.PartialObjectMetadata {
	return slices.Collect(maps.Values(n))
}

// Check answers whether a namespace may have the token of facts.Resource.
func Check(facts Facts, namespace string) Answer {
	isOwn := namespace == facts.Resource.GetNamespace()
	hasSource := facts.Resource.Common().SourceRef != nil
	var answer Answer
	switch {
	case isOwn && hasSource:
		return checkGrants(facts)
	case isOwn:
		return Answer{Verdict: Yes}
	case hasSource:
		answer = Answer{Verdict: No, Why: problem.Explanation{
			Cause: "a token from a source stays in its resource's namespace",
			Fix:   "create a resource in each namespace that needs one",
		}}
	default:
		answer = checkConsent(facts, namespace)
	}
	if answer.Verdict != Yes {
		answer.Reason = v1alpha1.ReasonTargetNotPermitted
	}
	return answer
}
