// Package status computes and writes the status of a resource, which is a SottToken or an OpenTokToken.
// [ForSource] computes that of a TokenSource. For a resource, package controllers calls it in three steps:
//
//  1. [NewReport] combines the states of the resource's targets, the Secrets that get its token, into a [Report].
//  2. [FromReport] turns the report into status fields and conditions.
//  3. [Writer.Write] stores that status if it has changed.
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
	"github.com/sott-operator/sott-operator/internal/core/token"
)

// These limits keep the status small, however many targets fail and however long the renew request annotation is.
const (
	maxListedProblems     = 3
	maxRenewRequestLength = 128
)

// FromReport returns the status that a resource should have according to a report.
// Equal reports give equal statuses, so the status is written only when something has changed.
func FromReport(resource v1alpha1.Resource, report *Report, now time.Time) v1alpha1.TokenStatus {
	stored := resource.TokenStatus()
	next := v1alpha1.TokenStatus{
		ObservedGeneration:       resource.GetGeneration(),
		NotBefore:                roundUpToSecond(report.NotBefore),
		ExpiresAt:                roundUpToSecond(report.ExpiresAt),
		RenewsAt:                 roundUpToSecond(report.RenewsAt),
		APIKeyDigest:             cmp.Or(report.APIKeyDigest, stored.APIKeyDigest),
		RefusedCredentialsDigest: report.RefusedCredentialsDigest,
		APISecretUnused:          report.APISecretUnused,
		Limits:                   report.Limits,
		LastHandledRenewRequest:  stored.LastHandledRenewRequest,
		Conditions:               slices.Clone(stored.Conditions),
	}
	if first := report.firstToExpire; first != nil && first.Value.Reveal() != "" {
		next.Fingerprint = token.Fingerprint(first.Value.Reveal())
	}
	if report.HasReserve {
		next.ReserveEndsAt = roundUpToSecond(report.TokensRunOutAt)
	}
	if !resource.Common().Suspend {
		request := resource.GetAnnotations()[v1alpha1.RenewRequestedAnnotation]
		next.LastHandledRenewRequest = problem.Shorten(request, maxRenewRequestLength)
	}

	conditions := conditionSetter{conditions: &next.Conditions, generation: next.ObservedGeneration, now: now}
	conditions.set(v1alpha1.ConditionReady, readyCondition(resource, report))
	conditions.set(v1alpha1.ConditionStalled, stalledCondition(report.Problems))
	conditions.set(v1alpha1.ConditionSafeToMount, safeToMountCondition(resource, report))
	conditions.set(v1alpha1.ConditionCredentialsVerified, report.CredentialsVerified)
	return next
}

// WithProblem returns a resource's stored status, changed to say that a problem keeps its tokens from being renewed.
func WithProblem(resource v1alpha1.Resource, p *problem.Problem, now time.Time) v1alpha1.TokenStatus {
	next := *resource.TokenStatus().DeepCopy()
	next.ObservedGeneration = resource.GetGeneration()
	conditions := conditionSetter{conditions: &next.Conditions, generation: next.ObservedGeneration, now: now}
	conditions.set(v1alpha1.ConditionReady, falseCondition(p.Reason, p.Message))
	conditions.set(v1alpha1.ConditionSafeToMount, falseCondition(v1alpha1.ReasonNotRenewed, p.Message))
	return next
}

func falseCondition(reason, message string) *metav1.Condition {
	return &metav1.Condition{Status: metav1.ConditionFalse, Reason: reason, Message: message}
}

// A conditionSetter changes the conditions of a status that describes one generation.
type conditionSetter struct {
	conditions *[]metav1.Condition
	generation int64
	now        time.Time
}

// set sets the condition of the given type, or removes it if condition is nil.
func (s conditionSetter) set(conditionType string, condition *metav1.Condition) {
	if condition == nil {
		meta.RemoveStatusCondition(s.conditions, conditionType)
		return
	}
	meta.SetStatusCondition(s.conditions, metav1.Condition{
		Type:               conditionType,
		Status:             condition.Status,
		Reason:             condition.Reason,
		Message:            condition.Message,
		ObservedGeneration: s.generation,
		LastTransitionTime: metav1.NewTime(s.now).Rfc3339Copy(),
	})
}

// readyCondition returns the Ready condition, which is true if the report has no problems.
func readyCondition(resource v1alpha1.Resource, report *Report) *metav1.Condition {
	if len(report.Problems) > 0 {
		return falseCondition(report.Problems[0].Reason, joinMessages(report.Problems)+skippedNamespacesNote(report))
	}
	return &metav1.Condition{
		Status:  metav1.ConditionTrue,
		Reason:  v1alpha1.ReasonIssued,
		Message: issuedMessage(resource, report) + skippedNamespacesNote(report),
	}
}

// stalledCondition returns the Stalled condition, which lists the problems that only a change of the spec can fix.
// It returns nil if there are none.
func stalledCondition(problems []*problem.Problem) *metav1.Condition {
	var specProblems []*problem.Problem
	for _, p := range problems {
		if p.Remedy == problem.Spec {
			specProblems = append(specProblems, p)
		}
	}
	if len(specProblems) == 0 {
		return nil
	}
	return &metav1.Condition{
		Status:  metav1.ConditionTrue,
		Reason:  specProblems[0].Reason,
		Message: joinMessages(specProblems),
	}
}

// safeToMountCondition returns the SafeToMount condition, which says whether a new token reaches a pod's file before
// the old one expires. If the answer depends on pod refresh, and it is not known yet whether pod refresh works,
// the stored condition is kept.
func safeToMountCondition(resource v1alpha1.Resource, report *Report) *metav1.Condition {
	condition := kubelet.AssessCoverage(report.Effective, report.PodRefresh, report.WorstCase).Condition()
	stored := meta.FindStatusCondition(resource.TokenStatus().Conditions, v1alpha1.ConditionSafeToMount)
	dependsOnPodRefresh := condition.Reason == v1alpha1.ReasonPodsRefreshed
	if dependsOnPodRefresh && report.PodRefresh.Unknown && stored != nil {
		return stored
	}
	return &condition
}

// issuedMessage returns the message of a true Ready condition. It does not include the number of targets,
// so that adding a target does not cause a write of the status as well.
func issuedMessage(resource v1alpha1.Resource, report *Report) string {
	switch {
	case report.ExpiresAt.IsZero():
		return "No namespace is both selected and agreed to, so there is no target yet"
	case resource.Common().Suspend:
		return "Every target holds a valid token, but renewal is suspended"
	}
	return "Every target holds a valid token"
}

// skippedNamespacesNote returns the sentence to append to the Ready message if selected namespaces lack consent.
// Otherwise it returns "".
func skippedNamespacesNote(report *Report) string {
	if report.SkippedNamespaces == 0 {
		return ""
	}
	noun := "namespaces"
	if report.SkippedNamespaces == 1 {
		noun = "namespace"
	}
	note := fmt.Sprintf(". Skipped %d selected %s for lack of consent: see the annotations %s and %s",
		report.SkippedNamespaces, noun, v1alpha1.ExportToAnnotation, v1alpha1.AcceptFromAnnotation)
	return note + report.SkipNote
}

// joinMessages joins the messages of the first few problems, and adds how many more there are.
func joinMessages(problems []*problem.Problem) string {
	listed := min(len(problems), maxListedProblems)
	var messages []string
	for _, p := range problems[:listed] {
		messages = append(messages, p.Message)
	}
	if omitted := len(problems) - listed; omitted > 0 {
		messages = append(messages, fmt.Sprintf("And %d more", omitted))
	}
	return strings.Join(messages, ". ")
}

// roundUpToSecond converts a time for a status, which stores only whole seconds. It returns nil for the zero time.
func roundUpToSecond(t time.Time) *metav1.Time {
	if t.IsZero() {
		return nil
	}
	return &metav1.Time{Time: t.Add(time.Second - time.Nanosecond).Truncate(time.Second)}
}
