package doctor

import (
	"errors"
	"fmt"
	"slices"

	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
	"github.com/sott-operator/sott-operator/internal/core/permission"
	"github.com/sott-operator/sott-operator/internal/core/targets"
)

const checkNameMissingConsent = "MissingConsent"

// collectTargets adds a resource's targets to e.targets, and reports those that lack consent. It returns true if one of
// those is in a namespace that spec.targets names explicitly.
func (e *examination) collectTargets(resource inventory.Resource) (consentReported bool) {
	facts, err := e.readPermissions(resource)
	if err != nil {
		e.noteUnreadable(err,
			"consent to the targets of %s, and the workloads in the namespaces that it selects", resource)
		e.resourcesWithUnknownTargets.Insert(resource.String())
	}
	plan := targets.Resolve(facts)
	for _, target := range plan.Targets {
		e.addTarget(resource, target)
	}
	for _, refusal := range plan.Refusals {
		cause := fmt.Sprintf("Namespace %q gets no token: %s", refusal.Namespace, refusal.Why.Cause)
		finding := findingAbout(resource, targetField(refusal.Index), checkNameMissingConsent, cause, refusal.Why.Fix)
		switch {
		case refusal.Spec.NamespaceSelector == nil:
			e.addTarget(resource, refusal.Target)
			e.addProblem(finding)
			consentReported = true
		case isExpected(refusal):
			// Either side may be withholding its consent on purpose.
			e.addWarning(finding)
			e.withoutConsent[refusal.NamespacedName] = refusal.Why
		}
	}
	return consentReported
}

// isExpected reports whether someone probably expects a token in a selected namespace that lacks consent.
// An empty selector means "every namespace that has consent", so it expects none. The exception is a consent annotation
// with a pattern in it, which was meant to match but is not supported.
func isExpected(refusal targets.Refusal) bool {
	selector := refusal.Spec.NamespaceSelector
	selectsAll := len(selector.MatchLabels)+len(selector.MatchExpressions) == 0
	return !refusal.NamespaceTerminating && (!selectsAll || refusal.PatternNote != "")
}

// readPermissions reads what decides which namespaces may have a resource's token: the annotation on its credentials
// Secret, and the Namespaces. It reads nothing if all targets are in the resource's own namespace. After an error, the
// facts say that neither is known.
func (e *examination) readPermissions(resource inventory.Resource) (permission.Facts, error) {
	facts := permission.Facts{Resource: resource}
	isElsewhere := func(entry v1alpha1.Target) bool { return entry.Namespace != resource.GetNamespace() }
	if !slices.ContainsFunc(targets.Entries(resource), isElsewhere) {
		return facts, nil
	}
	namespaces, err := e.objects.namespaces()
	if err != nil {
		return facts, err
	}
	name := types.NamespacedName{Namespace: resource.GetNamespace(), Name: resource.Common().CredentialsRef.Name}
	secret, err := e.objects.metadata(inventory.KindSecret, name)
	if err != nil && !errors.Is(err, errElsewhere) {
		return facts, err
	}
	facts.Namespaces = namespaces
	if secret != nil {
		facts.Export = permission.ExportOf(secret)
	}
	return facts, nil
}
