package controllers

import (
	"cmp"
	"context"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/kubelet"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/operator/fairqueue"
	"github.com/sott-operator/sott-operator/internal/operator/podrefresh"
	"github.com/sott-operator/sott-operator/internal/operator/status"
)

// syncStatus computes a resource's status from the outcomes of its targets, and writes it if it has changed.
// It returns how long the queue should wait before it runs the status again, or zero if there is no need to.
func (r *Reconciler) syncStatus(ctx context.Context, name types.NamespacedName) (requeueAfter time.Duration, _ error) {
	if state := r.states.lookupResource(name); state != nil {
		if remaining := state.panicked.remaining(r.clock.Now()); remaining > 0 {
			return remaining, r.reportPanic(ctx, name, state)
		}
	}
	desired := r.readDesiredState(ctx, name)
	if desired == nil || desired.resource == nil {
		r.states.forgetResource(name)
		return 0, fairqueue.ErrNothingWritten
	}

	// The cache may not show the previous status write yet. The writer returns whichever copy is newer.
	state := r.states.getOrCreateResource(name)
	writer := &state.statusWriter
	resource := writer.Latest(r.cache.Resource(name))
	sameSpec := specVersionOf(resource) == specVersionOf(desired.resource)
	if !sameSpec || renewRequestOf(resource) != renewRequestOf(desired.resource) {
		// The desired state is already out of date. The watch event queues the resource again.
		return 0, fairqueue.ErrNothingWritten
	}

	now := r.clock.Now()
	report := r.buildReport(desired, now)
	r.updateJournal(ctx, &state.journal, desired, report)
	recheckAt := nextStatusCheck(desired, report, now)
	if desired.verdict.Pending || report.ShouldDelayWrite(resource.TokenStatus()) {
		return delayUntil(recheckAt, now), fairqueue.ErrNothingWritten
	}

	newStatus := status.FromReport(resource, report, now)
	retryAt, err := writer.Write(ctx, resource, newStatus)

	// The watch event for the write may have arrived before the response did. The writer then no longer needs its copy.
	writer.ObserveCache(r.cache.Resource(name))
	return delayUntil(rotation.Earlier(recheckAt, retryAt), r.clock.Now()), err
}

// updateJournal logs and records what is new about a resource as a whole.
func (r *Reconciler) updateJournal(ctx context.Context, j *journal, desired *desiredState, report *status.Report) {
	cause := desired.grant.HiddenCause
	if cause != "" && desired.permissions.Source == nil {
		cause = r.cache.WhyNoSource(desired.sourceName())
	}
	j.noteHiddenCause(ctx, desired, cause)
	trouble := desired.problem()
	if trouble == nil && len(desired.plan.Problems) > 0 {
		trouble = desired.plan.Problems[0]
	}
	j.noteProblem(ctx, desired.owner, cmp.Or(trouble, report.Wait)) // A target logs its other problems itself.
	if desired.resource.Common().SourceRef == nil {                 // A source's hold is the source's to tell.
		j.noteHold(ctx, r.events, desired.owner, desired.verdict)
	}
}

// nextRenewal returns when a resource's next renewal is due, for the metrics. Under load a status is written later than
// its tokens, so what the targets' jobs have found counts where it is newer.
func (r *Reconciler) nextRenewal(resource v1alpha1.Resource) *metav1.Time {
	stored := resource.TokenStatus().RenewsAt
	if stored == nil || r.clock.Now().Before(stored.Time) {
		return stored
	}
	var earliest time.Time
	for _, latest := range r.states.outcomes(client.ObjectKeyFromObject(resource)) {
		if latest.inputs.inPlan && latest.RenewsAt.IsZero() {
			return stored
		}
		earliest = rotation.Earlier(earliest, latest.RenewsAt)
	}
	if earliest.After(stored.Time) {
		return &metav1.Time{Time: earliest}
	}
	return stored
}

// buildReport collects everything that goes into a resource's status.
func (r *Reconciler) buildReport(desired *desiredState, now time.Time) *status.Report {
	report := status.NewReport(desired.plan, desired.problem(), r.collectOutcomes(desired), now)
	if desired.excess != nil {
		report.AddExcess(desired.excess, desired.grant.Limits)
	}
	report.Effective = desired.resource
	report.PodRefresh = r.podRefreshState(desired)
	report.CredentialsVerified = desired.verdict.Condition
	report.RefusedCredentialsDigest = desired.verdict.RefusalDigest
	report.APISecretUnused = desired.verdict.APISecretUnused
	if report.AnyUpToDate {
		report.APIKeyDigest = desired.minter.apiKeyDigest
	}
	return report
}

// nextStatusCheck returns when the status must be computed again even if nothing queues it, or the zero time.
func nextStatusCheck(desired *desiredState, report *status.Report, now time.Time) time.Time {
	recheckAt := rotation.Earlier(report.RecheckAt, desired.retryCredentialsAt)
	if report.PodRefresh.Failure != "" || report.PodRefresh.Unknown {
		recheckAt = rotation.Earlier(recheckAt, now.Add(podrefresh.RetryInterval))
	}
	if len(desired.plan.Targets) == 0 {
		// The liveness probe fails if no job runs for a long time. This resource has no target jobs,
		// so its status job has to run regularly instead.
		recheckAt = now.Add(rotation.SleepDuration(recheckAt, now))
	}
	return recheckAt
}

// onStatusChanged is called by the cache when only the status of a resource has changed.
// If someone other than this replica wrote the status, it is queued so that it gets corrected.
func (r *Reconciler) onStatusChanged(name types.NamespacedName) {
	state := r.states.lookupResource(name)
	if state != nil {
		isOwnWrite := state.statusWriter.ObserveCache(r.cache.Resource(name))
		if isOwnWrite {
			return
		}
	}
	r.statusQueue.Add(name)
}

// delayUntil converts a time into a delay for the status queue. The zero time gives zero, which schedules nothing.
//
// The delay is not capped in case the system clock is changed meanwhile. Target jobs run often enough to notice
// that, and they queue the status.
func delayUntil(t, now time.Time) time.Duration {
	if t.IsZero() {
		return 0
	}
	return max(t.Sub(now), time.Millisecond)
}

// podRefreshState returns whether pod refresh is enabled, and whether it works for the resource's targets.
func (r *Reconciler) podRefreshState(desired *desiredState) kubelet.Refresh {
	refresh := kubelet.Refresh{Enabled: r.podRefresher != nil}
	if !refresh.Enabled || !desired.resource.Common().RefreshPods {
		return refresh
	}
	var secrets []types.NamespacedName
	for _, target := range desired.plan.Targets {
		secrets = append(secrets, target.NamespacedName)
	}
	refresh.Failure = r.podRefresher.Failure(secrets)

	// The stored status may show a failure that this process has not seen, because the previous leader wrote it.
	// That failure is not cleared until this process has annotated the pods successfully.
	stored := meta.FindStatusCondition(desired.resource.TokenStatus().Conditions, v1alpha1.ConditionSafeToMount)
	statusShowsFailure := stored != nil && stored.Reason == v1alpha1.ReasonRefreshFailed
	if refresh.Failure == "" && statusShowsFailure {
		enqueueStatus := func() { r.statusQueue.Add(desired.owner.NamespacedName) }
		confirmed := r.podRefresher.Confirm(secrets, enqueueStatus)
		refresh.Unknown = !confirmed
	}
	return refresh
}

// unreadyStatusWait is how long target jobs take priority over the status of a resource that is not Ready.
// It is short because someone may be waiting for that status.
const unreadyStatusWait = 10 * time.Second

// classifyStatus returns the class of a status job. Until the deadline, target jobs take
// priority, because no pod depends on a status. For a Ready resource, the deadline is the expiry in its stored
// status: after that, the status would report Ready for an expired token.
func (r *Reconciler) classifyStatus(name types.NamespacedName) fairqueue.Class {
	class := fairqueue.Class{Group: fairqueue.Group{Namespace: name.Namespace, Work: fairqueue.Statuses}}
	resource, _ := r.cache.Resource(name)
	if resource == nil {
		return class
	}
	class.Deadline = r.clock.Now().Add(unreadyStatusWait)
	stored := resource.TokenStatus()
	if stored.ExpiresAt != nil && meta.IsStatusConditionTrue(stored.Conditions, v1alpha1.ConditionReady) {
		class.Deadline = stored.ExpiresAt.Time
	}
	return class
}
