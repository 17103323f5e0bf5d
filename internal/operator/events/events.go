// Package events tells of a first issue, a failure and a recovery.
package events

import (
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/problem"
)

// maxNote is the most that the Events API takes.
const maxNote = 1024

// An Event is a change worth telling.
type Event struct {
	Type, Reason, Note string
}

// Change returns the Event for a first issue, a failure or a recovery, and nil for all else.
func Change(before, after *v1alpha1.TokenStatus) *Event {
	was := meta.FindStatusCondition(before.Conditions, v1alpha1.ConditionReady)
	is := meta.FindStatusCondition(after.Conditions, v1alpha1.ConditionReady)
	note := problem.Shorten(is.Message, maxNote)
	switch {
	case is.Status == metav1.ConditionFalse && (was == nil || was.Reason != is.Reason):
		return &Event{corev1.EventTypeWarning, is.Reason, note}
	case is.Status == metav1.ConditionFalse:
		return nil
	case before.ExpiresAt == nil && after.ExpiresAt != nil:
		return &Event{corev1.EventTypeNormal, v1alpha1.ReasonIssued, note}
	case was != nil && was.Status == metav1.ConditionFalse:
		return &Event{corev1.EventTypeNormal, "Recovered", note}
	}
	return nil
}
