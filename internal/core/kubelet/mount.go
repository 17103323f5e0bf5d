package kubelet

import (
	"fmt"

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
}

// An Assessment says whether a new token reaches a pod's file before the old one ends.
type Assessment struct {
	Safe bool
	// Reason is one of the SafeToMount condition's.
	Reason      string
	Explanation problem.Explanation
}

// SafeToMount is [Assess] as a condition.
func SafeToMount(resource v1alpha1.Resource, refresh Refresh) metav1.Condition {
	assessment := Assess(resource, refresh)
	status := metav1.ConditionFalse
	if assessment.Safe {
		status = metav1.ConditionTrue
	}
	return metav1.Condition{
		Type:    v1alpha1.ConditionSafeToMount,
		Status:  status,
		Reason:  assessment.Reason,
		Message: assessment.Explanation.String(),
	}
}

// Assess weighs a resource's margin against kubelet's delay.
func Assess(resource v1alpha1.Resource, refresh Refresh) Assessment {
	const (
		enable   = "have the administrator start the operator with --refresh-pods"
		noEffect = ". spec.refreshPods has no effect"
	)
	spec := resource.Common()
	margin := rotation.Margin(resource)
	enough := margin > Delay
	facts := fmt.Sprintf("Tokens are renewed %v before they end, and kubelet may take %v to show one to a pod",
		margin, Delay)

	widen := "raise spec.validity to 4m or more"
	if spec.RenewBefore != nil {
		widen = "raise spec.renewBefore to 2m or more (and spec.validity above it)"
	}
	switch {
	case spec.RefreshPods && refresh.Failure != "":
		return assessed(enough, v1alpha1.ReasonRefreshFailed, facts+", since "+refresh.Failure,
			"have admission and RBAC allow the annotation, or use spec.reserve with sott-agent")
	case spec.RefreshPods && refresh.Enabled:
		return assessed(true, v1alpha1.ReasonPodsRefreshed,
			"Pods that mount a target are refreshed at each renewal", "")
	case spec.RefreshPods && enough:
		return assessed(true, v1alpha1.ReasonMarginSufficient, facts+noEffect, "remove it, or "+enable)
	case !enough && margin+rotation.Reserve(resource) > Delay:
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
