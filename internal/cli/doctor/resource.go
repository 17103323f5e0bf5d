package doctor

import (
	"fmt"
	"slices"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
	"github.com/sott-operator/sott-operator/internal/core/kubelet"
)

// conditionFinding turns a condition that the operator wrote into a finding. The condition's message may hold several
// causes, each with its fix, and may quote a server. So it is passed on whole, and is not split into a cause and a fix.
func conditionFinding(resource subject, condition *metav1.Condition) Finding {
	fix := fmt.Sprintf("do as the message says, or see %s in docs/troubleshooting.md", condition.Reason)
	return findingAbout(resource, "", condition.Reason, condition.Message, fix)
}

// checkReady reports a resource that is not Ready. If consentReported is true, missing consent already has a finding,
// and is not reported again.
func (e *examination) checkReady(resource inventory.Resource, consentReported bool) {
	ready := resource.Condition(v1alpha1.ConditionReady)
	if ready == nil || ready.Status == metav1.ConditionTrue {
		return
	}
	if consentReported && ready.Reason == v1alpha1.ReasonTargetNotPermitted {
		return
	}
	finding := conditionFinding(resource, ready)
	if ready.Reason == v1alpha1.ReasonSourceUnavailable {
		finding = e.unavailableFinding(resource, ready)
	}
	if ready.Reason == v1alpha1.ReasonTemplateInvalid && resource.TokenStatus().ExpiresAt != nil {
		finding.Problem = "A template's file gets no new tokens, although the key of the token does: " + finding.Problem
	}
	if ready.Reason != v1alpha1.ReasonExpired {
		finding.Problem = e.describeExpiry(resource) + finding.Problem
	}
	e.addProblem(finding)
}

// describeExpiry returns a sentence and a space if a resource's token has expired, and otherwise nothing.
func (e *examination) describeExpiry(resource inventory.Resource) string {
	status := resource.TokenStatus()
	// expiresAt may be measured on the vendor's clock, so it counts only if the renewal is not still ahead.
	renewalIsAhead := status.RenewsAt != nil && e.now.Before(status.RenewsAt.Time)
	if status.ExpiresAt == nil || e.now.Before(status.ExpiresAt.Time) || renewalIsAhead {
		return ""
	}
	sentence := fmt.Sprintf("The token expired %v ago", e.since(status.ExpiresAt.Time))
	if status.ReserveEndsAt != nil && e.now.Before(status.ReserveEndsAt.Time) {
		sentence += fmt.Sprintf(", and its reserve lasts for another %v", -e.since(status.ReserveEndsAt.Time))
	}
	return sentence + ". "
}

// checkCredentials warns about a resource that is Ready although the vendor has not confirmed its credentials.
func (e *examination) checkCredentials(resource inventory.Resource) {
	verified := resource.Condition(v1alpha1.ConditionCredentialsVerified)
	if verified != nil && verified.Status != metav1.ConditionTrue && isReady(resource) {
		e.addWarning(conditionFinding(resource, verified))
	}
}

func isReady(resource inventory.Resource) bool {
	ready := resource.Condition(v1alpha1.ConditionReady)
	return ready != nil && ready.Status == metav1.ConditionTrue
}

// checkRenewalSettings reports a suspended renewal, and timing that makes the token unsafe to mount. Both are harmful
// only if a workload uses the token, so the caller chooses the severity.
func (e *examination) checkRenewalSettings(resource inventory.Resource, level severity) {
	if resource.Common().Suspend && (isReady(resource) || !resource.StatusIsCurrent()) {
		const cause = "Renewal is suspended, so the token will expire"
		e.addFinding(level, findingAbout(resource, "spec.suspend", "Suspended", cause, "set spec.suspend to false"))
	}
	safe := safeToMount(resource)
	if safe.Status == metav1.ConditionFalse {
		e.addFinding(level, marginFinding(resource, safe))
	} else if safe.Reason == v1alpha1.ReasonRefreshFailed {
		e.addWarning(marginFinding(resource, safe)) // The margin is large enough even without pod refresh.
	}
}

// safeToMount returns the resource's SafeToMount condition. If the status has none that describes the token's timing,
// it works one out from the spec.
func safeToMount(resource inventory.Resource) metav1.Condition {
	// These reasons say nothing about timing, and their causes are reported separately.
	notOfTiming := []string{v1alpha1.ReasonNoValidToken, v1alpha1.ReasonNotRenewed, v1alpha1.ReasonRenewalSuspended}
	safe := resource.Condition(v1alpha1.ConditionSafeToMount)
	if safe != nil && !slices.Contains(notOfTiming, safe.Reason) {
		return *safe
	}
	// Only the operator knows whether it runs with --refresh-pods, so assume that it does.
	return kubelet.SafeToMount(resource.Resource, kubelet.Refresh{Enabled: resource.Common().RefreshPods})
}

// marginFinding turns a SafeToMount condition into a finding with a separate cause and fix. It works those out from the
// spec, both with and without the operator's flag --refresh-pods, whose value is not known here. If neither result
// equals the condition's message, the operator knows more, such as why a pod refresh failed, and the message is passed
// on whole.
func marginFinding(resource inventory.Resource, safe metav1.Condition) Finding {
	for _, enabled := range []bool{false, true} {
		why := kubelet.Assess(resource.Resource, kubelet.Refresh{Enabled: enabled}).Explanation
		if why.String() == safe.Message {
			return findingAbout(resource, timingField(resource), safe.Reason, why.Cause, why.Fix)
		}
	}
	return conditionFinding(resource, &safe)
}

// timingField returns the field that decides a resource's margin.
func timingField(resource inventory.Resource) string {
	if resource.Common().RenewBefore != nil {
		return "spec.renewBefore"
	}
	return "spec.validity"
}
