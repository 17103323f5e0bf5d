// Package events reports what happened to a resource or a source, as a Kubernetes Event and a line in the log.
// Package controllers calls it for each write to a target Secret, though a routine renewal is only logged.
// Package status calls it for each change of the Ready condition.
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

// These are the reasons of Events. Events also use the reasons of the Ready condition.
const (
	// Recovered means that the Ready condition changed from false to true.
	Recovered = "Recovered"
	// TokenWritten means that a target got a new token.
	TokenWritten = "TokenWritten"
	// TargetRepaired means that the operator restored a target that someone else had changed or deleted.
	TargetRepaired = "TargetRepaired"
	// TargetUpdated means that a target's other keys, labels or annotations were changed to follow the spec.
	TargetUpdated = "TargetUpdated"
	// TargetReleased means that the operator removed its content from a former target, or deleted the Secret.
	TargetReleased = "TargetReleased"
	// HoldStarted and HoldEnded mean that tokens began, and ceased, to be minted with a previous API secret.
	HoldStarted = "HoldStarted"
	HoldEnded   = "HoldEnded"
)

// An Event has the fields of a Kubernetes Event that the caller chooses.
type Event struct {
	// Type is Normal or Warning.
	Type   string
	Reason string
	// Note is the message for the user.
	Note string
	// Fingerprint is that of the token that was written, if one was. It goes to the log only.
	Fingerprint string
}

// Log writes an Event about a resource to the log, without sending it to the API server.
func Log(ctx context.Context, resource targets.Owner, event Event) {
	logger := log.FromContext(ctx)
	if event.Fingerprint != "" {
		logger = logger.WithValues("fingerprint", event.Fingerprint)
	}
	logger.Info(event.Note,
		"reason", event.Reason, "kind", resource.Kind, "namespace", resource.Namespace, "name", resource.Name)
}

// ForStatusChange returns the Events for a change of a resource's status. There is an Event for the resource's first
// token, for each new reason not to be Ready, and for a recovery. The new status must have a Ready condition.
func ForStatusChange(before, after *v1alpha1.TokenStatus) []Event {
	oldReady := meta.FindStatusCondition(before.Conditions, v1alpha1.ConditionReady)
	newReady := meta.FindStatusCondition(after.Conditions, v1alpha1.ConditionReady)
	isFirstToken := before.ExpiresAt == nil && after.ExpiresAt != nil
	if newReady.Status == metav1.ConditionTrue {
		switch {
		case isFirstToken:
			return []Event{{Type: corev1.EventTypeNormal, Reason: v1alpha1.ReasonIssued, Note: newReady.Message}}
		case oldReady != nil && oldReady.Status == metav1.ConditionFalse:
			return []Event{{Type: corev1.EventTypeNormal, Reason: Recovered, Note: newReady.Message}}
		}
		return nil
	}

	var result []Event
	if isFirstToken {
		const note = "At least one target holds a token, but the resource is not Ready"
		result = append(result, Event{Type: corev1.EventTypeNormal, Reason: v1alpha1.ReasonIssued, Note: note})
	}
	if oldReady == nil || oldReady.Reason != newReady.Reason {
		result = append(result, Event{Type: corev1.EventTypeWarning, Reason: newReady.Reason, Note: newReady.Message})
	}
	return result
}

// ForSourceStatusChange returns the Events for a change of a source's status. There is one whenever the reason of its
// Ready condition changes. The new status must have that condition.
func ForSourceStatusChange(before, after *v1alpha1.TokenSourceStatus) []Event {
	oldReady := meta.FindStatusCondition(before.Conditions, v1alpha1.ConditionReady)
	newReady := meta.FindStatusCondition(after.Conditions, v1alpha1.ConditionReady)
	event := Event{Type: corev1.EventTypeNormal, Reason: newReady.Reason, Note: newReady.Message}
	switch {
	case oldReady != nil && oldReady.Reason == newReady.Reason:
		return nil
	case newReady.Status != metav1.ConditionTrue:
		event.Type = corev1.EventTypeWarning
	case oldReady != nil:
		event.Reason = Recovered
	}
	return []Event{event}
}
