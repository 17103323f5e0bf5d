// Package events tells users what happened to a resource, in a Kubernetes Event and a line in the log.
// The reconciler calls it for each write that is not a routine renewal, and for each change of the Ready condition.
package events

import (
	"context"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/targets"
)

// The reasons of Events, besides those of the Ready condition.
const (
	Recovered      = "Recovered"
	TokenWritten   = "TokenWritten"
	TargetRepaired = "TargetRepaired"
	TargetUpdated  = "TargetUpdated"
	TargetReleased = "TargetReleased"
)

// An Event is a change worth telling.
type Event struct {
	Type, Reason, Note string
}

// Log writes an Event to the log only.
func Log(ctx context.Context, about targets.Owner, event Event) {
	log.FromContext(ctx).Info(event.Note,
		"reason", event.Reason, "kind", about.Kind, "namespace", about.Namespace, "name", about.Name)
}

// Changes returns the Events for a new status: a first issue, a failure, or a recovery.
func Changes(before, after *v1alpha1.TokenStatus) []Event {
	was := meta.FindStatusCondition(before.Conditions, v1alpha1.ConditionReady)
	is := meta.FindStatusCondition(after.Conditions, v1alpha1.ConditionReady)
	firstIssue := before.ExpiresAt == nil && after.ExpiresAt != nil
	if is.Status == metav1.ConditionTrue {
		switch {
		case firstIssue:
			return []Event{{corev1.EventTypeNormal, v1alpha1.ReasonIssued, is.Message}}
		case was != nil && was.Status == metav1.ConditionFalse:
			return []Event{{corev1.EventTypeNormal, Recovered, is.Message}}
		}
		return nil
	}

	var changes []Event
	if firstIssue {
		const note = "At least one target holds a token, but the resource is not Ready"
		changes = append(changes, Event{corev1.EventTypeNormal, v1alpha1.ReasonIssued, note})
	}
	if was == nil || was.Reason != is.Reason {
		changes = append(changes, Event{corev1.EventTypeWarning, is.Reason, is.Message})
	}
	return changes
}
