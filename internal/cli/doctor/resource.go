package doctor

import (
	"fmt"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
	"github.com/sott-operator/sott-operator/internal/core/kubelet"
)

// conditionFinding reports a condition that the operator wrote. Its message is one text, which may hold several
// causes, each with its fix, and may quote a server. So it is passed on whole.
func conditionFinding(resource inventory.Resource, condition *metav1.Condition) Finding {
	fix := fmt.Sprintf("do as the message says, or see %s on the troubleshooting page", condition.Reason)
	return Finding{condition.Reason, resource.String(), condition.Message, fix}
}

func (e *examination) checkReady(resource inventory.Resource, refusalReported bool) {
	ready := resource.Condition(v1alpha1.ConditionReady)
	if ready == nil || ready.Status == metav1.ConditionTrue {
		return
	}
	if !refusalReported || ready.Reason != v1alpha1.ReasonTargetNotPermitted {
		e.problem(conditionFinding(resource, ready))
	}
}

// checkCredentials passes on a doubt about the credentials that does not make the resource not Ready.
func (e *examination) checkCredentials(resource inventory.Resource) {
	verified := resource.Condition(v1alpha1.ConditionCredentialsVerified)
	if verified != nil && verified.Status != metav1.ConditionTrue && isReady(resource) {
		e.warn(conditionFinding(resource, verified))
	}
}

func isReady(resource inventory.Resource) bool {
	ready := resource.Condition(v1alpha1.ConditionReady)
	return ready != nil && ready.Status == metav1.ConditionTrue
}

// checkSpec looks for settings that harm only a token that a workload takes.
func (e *examination) checkSpec(resource inventory.Resource, level severity) {
	if resource.Common().Suspend && (isReady(resource) || !resource.Observed()) {
		const cause = "Renewal is suspended, so the token will expire"
		e.add(level, Finding{"Suspended", resource.String(), cause, "set spec.suspend to false"})
	}
	safe := safeToMount(resource)
	if safe.Status == metav1.ConditionFalse {
		e.add(level, marginFinding(resource, safe))
	} else if safe.Reason == v1alpha1.ReasonRefreshFailed {
		e.warn(marginFinding(resource, safe)) // The margin is enough without the refresh.
	}
}

func safeToMount(resource inventory.Resource) metav1.Condition {
	// A missing token and a suspension have findings of their own, and say nothing of the timing.
	safe := resource.Condition(v1alpha1.ConditionSafeToMount)
	if safe != nil && safe.Reason != v1alpha1.ReasonNoValidToken && safe.Reason != v1alpha1.ReasonRenewalSuspended {
		return *safe
	}
	// Only the operator knows whether it may refresh pods, so assume that it may.
	return kubelet.SafeToMount(resource.Resource, kubelet.Refresh{Enabled: resource.Common().RefreshPods})
}

// marginFinding works the cause and the fix out from the spec, with and without --refresh-pods, which only the
// operator knows. If neither gives the condition's message, the operator knows more, such as why a refresh failed.
func marginFinding(resource inventory.Resource, safe metav1.Condition) Finding {
	for _, enabled := range []bool{false, true} {
		why := kubelet.Assess(resource.Resource, kubelet.Refresh{Enabled: enabled}).Explanation
		if why.String() == safe.Message {
			return Finding{safe.Reason, resource.String(), why.Cause, why.Fix}
		}
	}
	return conditionFinding(resource, &safe)
}
