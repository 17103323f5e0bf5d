package permission

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	metavalidation "k8s.io/apimachinery/pkg/apis/meta/v1/validation"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/validation/field"
	"k8s.io/utils/ptr"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/problem"
)

// defaultRoles are the roles of a grant that lists none.
var defaultRoles = []v1alpha1.OpenTokRole{"subscriber", "publisher"}

// SourceOf returns the name of the source that a resource names, and reports whether it names one.
func SourceOf(resource v1alpha1.Resource) (_ types.NamespacedName, found bool) {
	ref := resource.Common().SourceRef
	if ref == nil {
		return types.NamespacedName{}, false
	}
	return types.NamespacedName{Namespace: cmp.Or(ref.Namespace, resource.GetNamespace()), Name: ref.Name}, true
}

// HasSelector reports whether any of a source's grants depends on the labels of Namespaces.
func HasSelector(source *v1alpha1.TokenSource) bool {
	return slices.ContainsFunc(source.Spec.Grants, func(g v1alpha1.Grant) bool { return g.NamespaceSelector != nil })
}

// GrantProblem returns why one of a source's grants cannot be evaluated, or nil if all of them can.
func GrantProblem(source *v1alpha1.TokenSource, namespaces Namespaces) *problem.Problem {
	for i, grant := range source.Spec.Grants {
		if grant.NamespaceSelector != nil {
			if _, failure := selectorOf(grant, i, namespaces); failure != nil {
				return failure
			}
		}
	}
	return nil
}

// checkGrants answers for the namespace of a resource that names a source.
func checkGrants(facts Facts) Answer {
	resource := facts.Resource
	source := facts.Source
	if source == nil {
		return unavailable(resource, Unknown, "the source does not exist, or cannot be read")
	}
	kind := issuer.KindServedBy(source)
	empty := kind.New()
	isKind := reflect.TypeOf(resource) == reflect.TypeOf(empty)
	if source.Namespace == resource.GetNamespace() {
		if !isKind {
			return otherKind(resource, kind)
		}
		return Answer{Verdict: Yes}
	}

	var forNamespace, covering []v1alpha1.Grant
	// doubt is why a grant that might cover the resource cannot be evaluated.
	doubt := ""
	for i, grant := range source.Spec.Grants {
		covers := isKind && allowsSession(grant, resource) && allowsRole(grant, resource)
		matches, unknownBecause := matchNamespace(grant, i, resource.GetNamespace(), facts.Namespaces)
		if covers {
			doubt = cmp.Or(doubt, unknownBecause)
		}
		if matches {
			forNamespace = append(forNamespace, grant)
		}
		if matches && covers {
			covering = append(covering, grant)
		}
	}
	switch {
	case covering != nil:
		return Answer{Verdict: Yes, Limits: largestLimits(covering, empty.Validity())}
	case doubt != "":
		return unavailable(resource, Unknown, doubt)
	case forNamespace == nil:
		return unavailable(resource, No, "none of the source's grants is for this namespace")
	case !isKind:
		return otherKind(resource, kind)
	case !slices.ContainsFunc(forNamespace, func(g v1alpha1.Grant) bool { return allowsSession(g, resource) }):
		return notGranted(resource, "the session in spec.sessionId", "name a session that it grants")
	}
	return notGranted(resource, fmt.Sprintf("spec.role %s in this session", roleOf(resource)),
		"choose a role that it grants")
}

// matchNamespace reports whether the grant at an index of spec.grants is for a namespace, or why that is unknown.
func matchNamespace(
	grant v1alpha1.Grant, index int, name string, namespaces Namespaces,
) (matches bool, unknownBecause string) {
	if grant.NamespaceSelector == nil {
		return slices.Contains(grant.Namespaces, name), ""
	}
	selector, failure := selectorOf(grant, index, namespaces)
	if failure != nil {
		return false, failure.Message
	}
	namespace := namespaces.Get(name)
	if namespace == nil {
		return false, "the Namespace has not been seen yet"
	}
	return selector.Matches(labels.Set(namespace.Labels)), ""
}

// selectorOf returns the selector of the grant at an index of spec.grants, or why it cannot be evaluated.
func selectorOf(grant v1alpha1.Grant, index int, namespaces Namespaces) (labels.Selector, *problem.Problem) {
	const effect = "so the namespaces that rely on it get no new tokens"
	path := fmt.Sprintf("spec.grants[%d].namespaceSelector", index)
	selector, err := metav1.LabelSelectorAsSelector(grant.NamespaceSelector)
	if err == nil && selector.Empty() {
		err = errors.New("it is empty") // The CRD refuses this. It must never be taken to grant every namespace.
	}
	switch {
	case err != nil:
		return nil, problem.New(v1alpha1.ReasonGrantInvalid, problem.Spec,
			"%s is malformed, %s: %s; correct it", path, effect, selectorFault(grant, err)).At(path)
	case namespaces == nil:
		return nil, problem.New(v1alpha1.ReasonNamespacesUnreadable, problem.Change,
			"%s cannot be evaluated, because the operator may not watch Namespaces, %s; "+
				"list them under namespaces, or give the operator that right (the chart's rbac.readNamespaces)",
			path, effect)
	}
	return selector, nil
}

// selectorFault describes what is wrong with a grant's selector. Labels are parsed in random order, so the parser's
// error could differ from call to call, and the status would be rewritten with each.
func selectorFault(grant v1alpha1.Grant, parseErr error) string {
	options := metavalidation.LabelSelectorValidationOptions{}
	errs := metavalidation.ValidateLabelSelector(grant.NamespaceSelector, options, nil)
	if len(errs) == 0 {
		return parseErr.Error()
	}
	return slices.MinFunc(errs, func(a, b *field.Error) int { return cmp.Compare(a.Error(), b.Error()) }).Error()
}

func allowsSession(grant v1alpha1.Grant, resource v1alpha1.Resource) bool {
	video, isVideo := resource.(*v1alpha1.OpenTokToken)
	return !isVideo || slices.Contains(grant.SessionIDs, v1alpha1.AnySession) ||
		slices.Contains(grant.SessionIDs, video.Spec.SessionID)
}

func allowsRole(grant v1alpha1.Grant, resource v1alpha1.Resource) bool {
	roles := grant.Roles
	if len(roles) == 0 {
		roles = defaultRoles
	}
	role := roleOf(resource)
	return role == "" || slices.Contains(roles, role)
}

// roleOf returns the role of a video token, or "" for another kind.
func roleOf(resource v1alpha1.Resource) v1alpha1.OpenTokRole {
	if video, isVideo := resource.(*v1alpha1.OpenTokToken); isVideo {
		return cmp.Or(video.Spec.Role, "publisher")
	}
	return ""
}

// largestLimits returns the largest of each limit among grants.
func largestLimits(grants []v1alpha1.Grant, defaultValidity time.Duration) (limits v1alpha1.Limits) {
	for _, grant := range grants {
		validity := ptr.Deref(grant.MaxValidity, metav1.Duration{Duration: defaultValidity})
		reserve := ptr.Deref(grant.MaxReserve, metav1.Duration{})
		limits.MaxValidity.Duration = max(limits.MaxValidity.Duration, validity.Duration)
		limits.MaxReserve.Duration = max(limits.MaxReserve.Duration, reserve.Duration)
	}
	return limits
}

// unavailable returns the answer for a namespace that is not known to have any grant. Its explanation depends only on
// the resource, so it says nothing about the source.
func unavailable(resource v1alpha1.Resource, verdict Verdict, hiddenCause string) Answer {
	source, _ := SourceOf(resource)
	return Answer{
		Verdict:     verdict,
		Reason:      v1alpha1.ReasonSourceUnavailable,
		HiddenCause: hiddenCause,
		Why: problem.Explanation{
			Cause: fmt.Sprintf("TokenSource %q does not exist, or does not grant namespace %q a token",
				source, resource.GetNamespace()),
			Fix: fmt.Sprintf("check spec.sourceRef, or ask the team of namespace %q for a grant", source.Namespace),
		},
	}
}

func otherKind(resource v1alpha1.Resource, kind issuer.Kind) Answer {
	source, _ := SourceOf(resource)
	return Answer{Verdict: No, Reason: v1alpha1.ReasonExceedsGrant, Why: problem.Explanation{
		Cause: fmt.Sprintf("TokenSource %q serves only %ss", source, kind.Name()),
		Fix:   "name another source in spec.sourceRef",
	}}
}

// notGranted returns the answer for a resource whose namespace has a grant, but not for what it asks.
func notGranted(resource v1alpha1.Resource, what, fix string) Answer {
	source, _ := SourceOf(resource)
	return Answer{Verdict: No, Reason: v1alpha1.ReasonExceedsGrant, Why: problem.Explanation{
		Cause: fmt.Sprintf("TokenSource %q does not grant this namespace %s", source, what),
		Fix:   fmt.Sprintf("%s, or ask the team of namespace %q for a grant", fix, source.Namespace),
	}}
}
