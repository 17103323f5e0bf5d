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

// Refresh is how spec.refreshPods fares.
type Refresh struct {
	// Enabled says that the administrator allows it.
	Enabled bool
	// Failure says why a pod cannot be annotated, or is empty.
	Failure string
	// Unknown says that annotating pods failed before the operator restarted, and has not been tried again yet.
	Unknown bool
}

// Held is the least that any of a resource's targets really holds.
type Held struct {
	// Missing names a target that holds no valid token, or is empty.
	Missing string
	// Margin is the time from a token's renewal to its end. Reserve is how far a reserve reaches beyond that end.
	Margin, Reserve time.Duration
}

// Unlimited stands for targets that hold all that the spec asks for.
var Unlimited = Held{Margin: math.MaxInt64, Reserve: math.MaxInt64}

// An Assessment says whether a new token reaches a pod's file before the old one ends.
type Assessment struct {
	Safe bool
	// Reason is one of the SafeToMount condition's.
	Reason      string
	Explanation problem.Explanation
}

// SafeToMount is [Assess] as a condition.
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

// AssessHeld weighs what a resource's targets hold against kubelet's delay.
func AssessHeld(resource v1alpha1.Resource, refresh Refresh, held Held) Assessment {
	switch {
	case held.Missing != "":
		return assessed(false, v1alpha1.ReasonNoValidToken,
			fmt.Sprintf("Secret %q holds no valid token", held.Missing), "see the condition Ready")
	case resource.Common().Suspend:
		return assessed(false, v1alpha1.ReasonRenewalSuspended,
			"Renewal is suspended, so no new token will reach a pod", "set spec.suspend to false")
	}
	return assessTiming(resource, refresh, held)
}

// Assess weighs the timing that a resource's spec asks for against kubelet's delay.
func Assess(resource v1alpha1.Resource, refresh Refresh) Assessment {
	return assessTiming(resource, refresh, Unlimited)
}

// advice says how to give a resource more time.
func advice(resource v1alpha1.Resource, held Held) string {
	widen := "raise spec.validity to 4m or more"
	switch {
	case held.Margin < rotation.Margin(resource).Truncate(time.Second):
		widen = "ask the vendor why its tokens are shorter than spec.validity"
	case resource.Common().RenewBefore != nil:
		widen = "raise spec.renewBefore to 2m or more (and spec.validity above it)"
	}
	sott, isSott := resource.(*v1alpha1.SottToken)
	switch {
	case !isSott || sott.Spec.Issuer == v1alpha1.IssuerAPI:
		return widen
	case sott.Reserve() > 0 && held.Reserve == 0:
		return "see the condition Ready for why a target has no reserve, or " + widen
	}
	return widen + ", or set spec.reserve to 2m or more and read the token through sott-agent"
}

func assessTiming(resource v1alpha1.Resource, refresh Refresh, held Held) Assessment {
	const (
		enable   = "have the administrator start the operator with --refresh-pods"
		noEffect = ". spec.refreshPods has no effect"
	)
	spec := resource.Common()
	margin := rotation.Margin(resource)
	if held.Margin < margin.Truncate(time.Second) {
		margin = held.Margin
	}
	reserve := min(rotation.Reserve(resource), held.Reserve)
	enough := margin > Delay
	facts := fmt.Sprintf("Tokens are renewed %v before they end, and kubelet may take %v to show one to a pod",
		margin, Delay)
	widen := advice(resource, held)
	switch {
	case spec.RefreshPods && refresh.Failure != "":
		return assessed(enough, v1alpha1.ReasonRefreshFailed, facts+", since "+refresh.Failure,
			"have admission and RBAC allow the annotation, or use spec.reserve with sott-agent")
	case spec.RefreshPods && refresh.Enabled:
		return assessed(true, v1alpha1.ReasonPodsRefreshed,
			"Pods that mount a target are refreshed at each renewal", "")
	case spec.RefreshPods && enough:
		return assessed(true, v1alpha1.ReasonMarginSufficient, facts+noEffect, "remove it, or "+enable)
	case !enough && margin+reserve > Delay:
		return assessed(true, v1alpha1.ReasonReserveHeld,
			"A pod that reads the reserve, as through sott-agent, is safe. "+
				"One that reads the token's own file is not, and sott doctor finds it", "")
	case spec.RefreshPods:
		return assessed(false, v1alpha1.ReasonRefreshNotEnabled, facts+noEffect, enable+", or "+widen)
	case enough:
		return assessed(true, v1alpha1.ReasonMarginSufficient, facts, "")
	case refresh.Enabled:
		return assessed(false, v1alpha1.ReasonMarginTooSmall, facts, widen+", or set spec.refreshPods to true")
	}
	return assessed(false, v1alpha1.ReasonMarginTooSmall, facts, widen+", or set spec.refreshPods to true and "+enable)
}

func assessed(safe bool, reason, cause, fix string) Assessment {
	return Assessment{Safe: safe, Reason: reason, Explanation: problem.Explanation{Cause: cause, Fix: fix}}
}
