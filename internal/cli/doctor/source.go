package doctor

import (
	"fmt"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
	"github.com/sott-operator/sott-operator/internal/core/permission"
)

// checkSource reports a source that no operator has acted on, that is not Ready, or whose credentials the vendor has
// not confirmed.
func (e *examination) checkSource(source inventory.Source) {
	ready := source.Condition(v1alpha1.ConditionReady)
	verified := source.Condition(v1alpha1.ConditionCredentialsVerified)
	switch {
	case ready == nil:
		const cause = "No operator has acted on this spec"
		e.addProblem(newFinding(checkNameOperatorNotRunning, source.String(), cause, e.fixUnserved()))
	case ready.Status != metav1.ConditionTrue:
		e.addProblem(conditionFinding(source, ready))
	case verified != nil && verified.Status != metav1.ConditionTrue:
		e.addWarning(conditionFinding(source, verified))
	}
}

// unavailableFinding turns a Ready condition with the reason SourceUnavailable into a finding.
// The condition hides its cause, which a user who may read the source gets instead.
func (e *examination) unavailableFinding(
	resource inventory.Resource, ready *metav1.Condition,
) Finding {
	finding := conditionFinding(resource, ready)
	name, _ := permission.SourceOf(resource)
	source, err := e.objects.source(name)
	if err != nil {
		return finding
	}
	if source == nil {
		finding.Problem = fmt.Sprintf("TokenSource %q does not exist", name)
		finding.Fix = "create it, or correct spec.sourceRef"
		return finding
	}
	facts := permission.Facts{Resource: resource.Resource, Source: source}
	if permission.HasSelector(source) {
		if facts.Namespaces, err = e.objects.namespaces(); err != nil {
			return finding
		}
	}
	answer := permission.Check(facts, resource.GetNamespace())
	switch {
	case answer.HiddenCause == "":
		finding.Problem = fmt.Sprintf("TokenSource %q has a grant for this namespace, but the operator cannot see it",
			name)
		finding.Fix = "find the cause in the operator's log, in the line \"The source is unavailable\""
	case answer.Verdict == permission.No:
		finding.Problem = notGranted(name, resource)
		finding.Fix = fixNotGranted
	default:
		finding.Problem = fmt.Sprintf("TokenSource %q cannot serve it: %s", name, answer.HiddenCause)
	}
	return finding
}

const fixNotGranted = "add the namespace to the source's spec.grants, or give it the labels that a grant selects"

func notGranted(source types.NamespacedName, resource inventory.Resource) string {
	return fmt.Sprintf("TokenSource %q does not grant namespace %q a token", source, resource.GetNamespace())
}
