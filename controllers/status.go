package controllers

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/kubelet"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/internal/operator/fairqueue"
	"github.com/sott-operator/sott-operator/internal/operator/podrefresh"
	"github.com/sott-operator/sott-operator/internal/operator/status"
)

// syncStatus computes a resource's status from the outcomes of its targets, and writes it if it has changed.
// It returns how long the queue should wait before it runs the status again, or zero if there is no need to.
func (r *Reconciler) syncStatus(ctx context.Context, name types.NamespacedName) (requeueAfter time.Duration, _ error) {
	desired := r.readDesiredState(ctx, name)
	if desired == nil || desired.resource == nil {
		r.states.forgetResource(name)
		return 0, nil
	}

	// The cache may not show the previous status write yet. The writer returns whichever copy is newer.
	state := r.states.getOrCreateResource(name)
	writer := &state.statusWriter
	resource := writer.Latest(r.cache.Resource(name))
	sameSpec := specVersionOf(resource) == specVersionOf(desired.resource)
	if !sameSpec || renewRequestOf(resource) != renewRequestOf(desired.resource) {
		return 0, nil // The desired state is already out of date. The watch event queues the resource again.
	}

	r.logHiddenCause(ctx, state, desired)
	now := r.clock.Now()
	report := r.buildReport(desired, state.firstSeen, now)
	recheckAt := nextStatusCheck(desired, report, now)
	if desired.verdict.Pending || report.ShouldDelayWrite(resource.TokenStatus()) {
		return delayUntil(recheckAt, now), nil
	}

	newStatus := status.FromReport(resource, report, now)
	retryAt, err := writer.Write(ctx, resource, newStatus)

	// The watch event for the write may have arrived before the response did. The writer then no longer needs its copy.
	writer.ObserveCache(r.cache.Resource(name))
	return delayUntil(rotation.Earlier(recheckAt, retryAt), r.clock.Now()), err
}

// logHiddenCause logs why a resource's source is unavailable, which its status must not say. It logs each cause once.
func (r *Reconciler) logHiddenCause(ctx context.Context, state *resourceState, desired *desiredState) {
	cause := desired.grant.HiddenCause
	if cause != "" && desired.permissions.Source == nil {
		cause = r.cache.WhyNoSource(desired.sourceName())
	}
	if cause != "" && cause != state.loggedHiddenCause {
		owner := desired.owner
		log.FromContext(ctx).Info("The source is unavailable", "cause", cause, "source", desired.sourceName().String(),
			"kind", owner.Kind, "namespace", owner.Namespace, "name", owner.Name)
	}
	state.loggedHiddenCause = cause
}

// buildReport collects everything that goes into a resource's status.
// firstSeen is when this replica began to work on the resource.
func (r *Reconciler) buildReport(desired *desiredState, firstSeen, now time.Time) *status.Report {
	report := status.NewReport(desired.plan, desired.problem(), r.collectOutcomes(desired, firstSeen), now)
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

// collectOutcomes returns the state of each target in the plan, followed by that of each former target.
// firstSeen is when this replica began to work on the resource.
func (r *Reconciler) collectOutcomes(desired *desiredState, firstSeen time.Time) []status.Target {
	outcomes := r.states.outcomes(desired.owner.NamespacedName)
	var results []status.Target
	for _, target := range desired.plan.Targets {
		latest := outcomes[target.NamespacedName]
		delete(outcomes, target.NamespacedName)
		switch {
		case latest == nil:
			results = append(results, outcomeBeforeFirstJob(desired, target.NamespacedName, firstSeen))
		case latest.inputs != desired.inputsFor(target):
			// The outcome is for an earlier desired state. Only its token and reserve still describe the Secret.
			results = append(results, status.Target{
				Name:          target.NamespacedName,
				Pending:       true,
				Token:         latest.Token,
				ReserveEndsAt: latest.ReserveEndsAt,
			})
		default:
			results = append(results, latest.Target)
		}
	}

	// The remaining outcomes belong to Secrets that are no longer in the plan.
	for _, latest := range sortedByName(outcomes) {
		if latest.inputs.inPlan {
			// No job has run for this Secret since it left the plan.
			results = append(results, status.Target{Name: latest.Name, Pending: true})
		} else {
			results = append(results, latest.Target)
		}
	}
	return results
}

// sortedByName puts outcomes in a fixed order, so that the same outcomes always give the same status message.
func sortedByName(outcomes map[types.NamespacedName]*outcome) []*outcome {
	return slices.SortedFunc(maps.Values(outcomes), func(a, b *outcome) int {
		return strings.Compare(a.Name.String(), b.Name.String())
	})
}

// outcomeBeforeFirstJob returns a placeholder for a target whose first job has not finished, as after a restart.
//
// The placeholder takes the token's expiry from the stored status, so that the resource stops being Ready when the
// token expires, even if the job never gets to run. That is not done for an issuer that calls the vendor: its times
// are on the vendor's clock, and cannot be compared with the operator's.
func outcomeBeforeFirstJob(desired *desiredState, secret types.NamespacedName, firstSeen time.Time) status.Target {
	target := status.Target{Name: secret, Pending: true}
	stored := desired.resource.TokenStatus()
	sameSpec := stored.ObservedGeneration == desired.resource.GetGeneration()
	hasTimes := stored.NotBefore != nil && stored.ExpiresAt != nil
	if sameSpec && hasTimes && !issuer.CallsVendor(desired.resource) {
		target.Token = &token.Token{NotBefore: stored.NotBefore.Time, ExpiresAt: stored.ExpiresAt.Time}
		target.Required = true
		target.ReportAfter = firstSeen.Add(unreadyStatusWait)
	}
	return target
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

// classifyStatus returns the fairqueue group and the deadline of a status job. Until the deadline, target jobs take
// priority, because no pod depends on a status. For a Ready resource, the deadline is the expiry in its stored
// status: after that, the status would report Ready for an expired token.
func (r *Reconciler) classifyStatus(name types.NamespacedName) (_ fairqueue.Group, deadline time.Time) {
	group := fairqueue.Group{Namespace: name.Namespace, Work: fairqueue.Statuses}
	resource, _ := r.cache.Resource(name)
	if resource == nil {
		return group, time.Time{}
	}
	stored := resource.TokenStatus()
	if stored.ExpiresAt != nil && meta.IsStatusConditionTrue(stored.Conditions, v1alpha1.ConditionReady) {
		return group, stored.ExpiresAt.Time
	}
	return group, r.clock.Now().Add(unreadyStatusWait)
}
