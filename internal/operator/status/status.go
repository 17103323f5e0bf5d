// Package status sums up how a resource's targets stand, words that as its status, and writes it.
// The reconciler's status loop calls it.
package status

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/kubelet"
	"github.com/sott-operator/sott-operator/internal/core/problem"
)

// These keep the status small however many targets fail, and however long a renew request is.
const (
	maxProblems = 3
	maxRequest  = 128
)

// Next returns the status that follows from a report.
// Equal reports give equal statuses, so that only a change is written.
func Next(resource v1alpha1.Resource, report *Report, now time.Time) v1alpha1.TokenStatus {
	next := v1alpha1.TokenStatus{
		ObservedGeneration:       resource.GetGeneration(),
		NotBefore:                roundUp(report.NotBefore),
		ExpiresAt:                roundUp(report.ExpiresAt),
		RenewsAt:                 roundUp(report.RenewsAt),
		APIKeyDigest:             cmp.Or(report.APIKeyDigest, resource.TokenStatus().APIKeyDigest),
		RefusedCredentialsDigest: report.RefusalDigest,
		Conditions:               slices.Clone(resource.TokenStatus().Conditions),
	}
	if report.Reserved {
		next.ReserveEndsAt = roundUp(report.LastsUntil)
	}
	next.LastHandledRenewRequest = resource.TokenStatus().LastHandledRenewRequest
	if !resource.Common().Suspend {
		next.LastHandledRenewRequest = problem.Shorten(resource.GetAnnotations()[v1alpha1.RenewRequestedAnnotation], maxRequest)
	}
	set := func(kind string, status metav1.ConditionStatus, reason, message string) {
		meta.SetStatusCondition(&next.Conditions, metav1.Condition{
			Type: kind, Status: status, Reason: reason, Message: message,
			ObservedGeneration: next.ObservedGeneration, LastTransitionTime: metav1.NewTime(now).Rfc3339Copy(),
		})
	}

	stalling := slices.DeleteFunc(slices.Clone(report.Problems), func(p *problem.Problem) bool { return p.Remedy != problem.Spec })
	if len(report.Problems) == 0 {
		set(v1alpha1.ConditionReady, metav1.ConditionTrue, v1alpha1.ReasonIssued, issued(resource, report)+skipped(report))
	} else {
		set(v1alpha1.ConditionReady, metav1.ConditionFalse, report.Problems[0].Reason, list(report.Problems)+skipped(report))
	}
	if len(stalling) == 0 {
		meta.RemoveStatusCondition(&next.Conditions, v1alpha1.ConditionStalled)
	} else {
		set(v1alpha1.ConditionStalled, metav1.ConditionTrue, stalling[0].Reason, list(stalling))
	}
	safe := kubelet.AssessHeld(resource, report.Refresh, report.Held).Condition()
	stored := meta.FindStatusCondition(next.Conditions, v1alpha1.ConditionSafeToMount)
	if report.Refresh.Unknown && stored != nil && safe.Reason == v1alpha1.ReasonPodsRefreshed {
		safe = *stored
	}
	set(safe.Type, safe.Status, safe.Reason, safe.Message)
	verified := report.Verified
	if verified == nil {
		meta.RemoveStatusCondition(&next.Conditions, v1alpha1.ConditionCredentialsVerified)
	} else {
		set(verified.Type, verified.Status, verified.Reason, verified.Message)
	}
	return next
}

// issued counts no targets, so that adding one writes only its Secret.
func issued(resource v1alpha1.Resource, report *Report) string {
	switch {
	case report.ExpiresAt.IsZero():
		return "No namespace is both selected and agreed to, so there is no target yet"
	case resource.Common().Suspend:
		return "Every target holds a valid token, but renewal is suspended"
	}
	return "Every target holds a valid token"
}

func skipped(report *Report) string {
	if report.Skipped == 0 {
		return ""
	}
	namespaces := "namespaces"
	if report.Skipped == 1 {
		namespaces = "namespace"
	}
	return fmt.Sprintf(". Skipped %d selected %s for lack of consent: see the annotations %s and %s",
		report.Skipped, namespaces, v1alpha1.ExportToAnnotation, v1alpha1.AcceptFromAnnotation) + report.SkipNote
}

func list(problems []*problem.Problem) string {
	var messages []string
	for _, p := range problems[:min(len(problems), maxProblems)] {
		messages = append(messages, p.Message)
	}
	if more := len(problems) - maxProblems; more > 0 {
		messages = append(messages, fmt.Sprintf("And %d more", more))
	}
	return strings.Join(messages, ". ")
}

// roundUp gives the whole seconds that a status can hold.
func roundUp(t time.Time) *metav1.Time {
	if t.IsZero() {
		return nil
	}
	return &metav1.Time{Time: t.Add(time.Second - 1).Truncate(time.Second)}
}
