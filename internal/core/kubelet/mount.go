package kubelet

import (
	"fmt"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
)

// Refresh is how spec.refreshPods fares.
type Refresh struct {
	// Enabled says that the administrator allows it.
	Enabled bool
	// Failure says why a pod cannot be annotated, or is empty.
	Failure string
}

// SafeToMount says whether a new token reaches a pod's file before the old one ends.
func SafeToMount(resource v1alpha1.Resource, refresh Refresh) metav1.Condition {
	status, reason, message := weighMargin(resource, refresh)
	return metav1.Condition{Type: v1alpha1.ConditionSafeToMount, Status: status, Reason: reason, Message: message}
}

func weighMargin(resource v1alpha1.Resource, refresh Refresh) (status metav1.ConditionStatus, reason, message string) {
	const enable = "have the administrator start the operator with --refresh-pods"
	spec, margin := resource.Common(), rotation.Margin(resource)
	facts := fmt.Sprintf("Tokens are renewed %v before they end, and kubelet may take %v to show one to a pod", margin, Delay)

	widen := "raise spec.validity to 4m or more"
	if spec.RenewBefore != nil {
		widen = "raise spec.renewBefore to 2m or more (and spec.validity above it)"
	}
	switch enough := margin > Delay; {
	case spec.RefreshPods && refresh.Failure != "":
		if status = metav1.ConditionFalse; enough {
			status = metav1.ConditionTrue
		}
		return status, v1alpha1.ReasonRefreshFailed, facts + ", since " + refresh.Failure + "; have admission and RBAC allow the annotation, or use spec.reserve with sott-agent"
	case spec.RefreshPods && refresh.Enabled:
		return metav1.ConditionTrue, v1alpha1.ReasonPodsRefreshed, "Pods that mount a target are refreshed at each renewal"
	case spec.RefreshPods && enough:
		return metav1.ConditionTrue, v1alpha1.ReasonMarginSufficient, facts + ". spec.refreshPods has no effect: remove it, or " + enable
	case !enough && margin+rotation.Reserve(resource) > Delay:
		return metav1.ConditionTrue, v1alpha1.ReasonReserveHeld, "A pod that reads the reserve, as through sott-agent, is safe. One that reads the token's own file is not, and sott doctor finds it"
	case spec.RefreshPods:
		return metav1.ConditionFalse, v1alpha1.ReasonRefreshNotEnabled, facts + ". spec.refreshPods has no effect: " + enable + ", or " + widen
	case enough:
		return metav1.ConditionTrue, v1alpha1.ReasonMarginSufficient, facts
	case refresh.Enabled:
		return metav1.ConditionFalse, v1alpha1.ReasonMarginTooSmall, facts + "; " + widen + ", or set spec.refreshPods to true"
	}
	return metav1.ConditionFalse, v1alpha1.ReasonMarginTooSmall, facts + "; " + widen + ", or set spec.refreshPods to true and " + enable
}
