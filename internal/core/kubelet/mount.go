package kubelet

import (
	"fmt"
	"math"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
)

// Refresh is the state of pod refresh for one resource. Pod refresh annotates the pods that mount a target, which
// makes kubelet update their files at once.
type Refresh struct {
	// Enabled says that the operator runs with --refresh-pods.
	Enabled bool
	// Failure says why a pod cannot be annotated, or is empty.
	Failure string
	// Unknown says that annotating pods failed before the operator restarted, and has not been tried again yet.
	Unknown bool
}

// Coverage describes the tokens that a resource's targets really have, which may fall short of what the spec asks for.
// Each duration is the smallest among the targets.
type Coverage struct {
	// Missing says which target has no valid token, or is empty.
	Missing string
	// NotRenewed says which target or file gets no new tokens, or is empty.
	NotRenewed string
	// Margin is the time from a token's renewal to its end.
	Margin time.Duration
	// Reserve is how far the reserve reaches beyond the token's end.
	Reserve time.Duration
}

// Unlimited is the coverage of targets that have everything that the spec asks for.
var Unlimited = Coverage{Margin: math.MaxInt64, Reserve: math.MaxInt64}

// An Assessment says whether a new token reaches a pod's file before the old one ends.
type Assessment struct {
	Safe bool
	// Reason is one of the reasons of the condition SafeToMount.
	Reason      string
	Explanation problem.Explanation
}

// SafeToMount returns the result of [Assess] as a condition.
func SafeToMount(resource v1alpha1.Resource, refresh Refresh) metav1.Condition {
	return Assess(resource, refresh).Condition()
}

// Condition returns the assessment as the condition SafeToMount.
func (a Assessment) Condition() metav1.Condition {
	status := metav1.ConditionFalse
	if a.Safe {
		status = metav1.ConditionTrue
	}
	return metav1.Condition{
		Type:    v1alpha1.ConditionSafeToMount,
		Status:  status,
		Reason:  a.Reason,
		Message: a.Explanation.String(),
	}
}

// AssessCoverage compares the tokens that a resource's targets really have with kubelet's delay.
func AssessCoverage(resource v1alpha1.Resource, refresh Refresh, coverage Coverage) Assessment {
	switch {
	case coverage.Missing != "":
		return newAssessment(false, v1alpha1.ReasonNoValidToken, coverage.Missing, "see the condition Ready")
	case coverage.NotRenewed != "":
		return newAssessment(false, v1alpha1.ReasonNotRenewed, coverage.NotRenewed, "see the condition Ready")
	case resource.Common().Suspend:
		return newAssessment(false, v1alpha1.ReasonRenewalSuspended,
			"Renewal is suspended, so no new token will reach a pod", "set spec.suspend to false")
	}
	return assessTiming(resource, refresh, coverage)
}

// Assess compares the timing in a resource's spec with kubelet's delay, without looking at the targets.
func Assess(resource v1alpha1.Resource, refresh Refresh) Assessment {
	return assessTiming(resource, refresh, Unlimited)
}

// marginAdvice tells the user how to give a renewed token more time to reach a pod.
func marginAdvice(resource v1alpha1.Resource, coverage Coverage) string {
	advice := "raise spec.validity to 4m or more"
	switch {
	case coverage.Margin < rotation.Margin(resource).Truncate(time.Second):
		advice = "ask the vendor why its tokens are shorter than spec.validity"
	case resource.Common().RenewBefore != nil:
		advice = "raise spec.renewBefore to 2m or more (and spec.validity above it)"
	}
	sott, isSott := resource.(*v1alpha1.SottToken)
	switch {
	case !isSott || sott.Spec.Issuer == v1alpha1.IssuerAPI:
		return advice
	case sott.Reserve() > 0 && coverage.Reserve == 0:
		return "see the condition Ready for why a target has no reserve, or " + advice
	}
	return advice + ", or set spec.reserve to 2m or more and read the token through sott-agent"
}

// assessTiming decides whether the margin, the reserve or pod refresh makes up for kubelet's delay.
func assessTiming(resource v1alpha1.Resource, refresh Refresh, coverage Coverage) Assessment {
	const (
		enableRefresh = "have the administrator start the operator with --refresh-pods"
		noEffect      = ". spec.refreshPods has no effect"
	)
	spec := resource.Common()
	margin := rotation.Margin(resource)
	if coverage.Margin < margin.Truncate(time.Second) {
		margin = coverage.Margin
	}
	reserve := min(rotation.Reserve(resource), coverage.Reserve)
	marginSuffices := margin > Delay
	timing := fmt.Sprintf("Tokens are renewed %v before they end, and kubelet may take %v to show one to a pod",
		margin, Delay)
	advice := marginAdvice(resource, coverage)
	switch {
	case spec.RefreshPods && refresh.Failure != "":
		return newAssessment(marginSuffices, v1alpha1.ReasonRefreshFailed, timing+", since "+refresh.Failure,
			"have admission and RBAC allow the annotation, or use spec.reserve with sott-agent")
	case spec.RefreshPods && refresh.Enabled:
		return newAssessment(true, v1alpha1.ReasonPodsRefreshed,
			"Pods that mount a target are refreshed at each renewal", "")
	case spec.RefreshPods && marginSuffices:
		return newAssessment(true, v1alpha1.ReasonMarginSufficient, timing+noEffect,
			"remove it, or "+enableRefresh)
	case !marginSuffices && margin+reserve > Delay:
		return newAssessment(true, v1alpha1.ReasonReserveHeld,
			"A pod that reads the reserve, as through sott-agent, is safe. "+
				"One that reads the token's own file is not, and sott doctor finds it", "")
	case spec.RefreshPods:
		return newAssessment(false, v1alpha1.ReasonRefreshNotEnabled, timing+noEffect,
			enableRefresh+", or "+advice)
	case marginSuffices:
		return newAssessment(true, v1alpha1.ReasonMarginSufficient, timing, "")
	case refresh.Enabled:
		return newAssessment(false, v1alpha1.ReasonMarginTooSmall, timing, advice+", or set spec.refreshPods to true")
	}
	return newAssessment(false, v1alpha1.ReasonMarginTooSmall, timing,
		advice+", or set spec.refreshPods to true and "+enableRefresh)
}

func newAssessment(safe bool, reason, cause, fix string) Assessment {
	return Assessment{Safe: safe, Reason: reason, Explanation: problem.Explanation{Cause: cause, Fix: fix}}
}
