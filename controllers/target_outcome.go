package controllers

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/apirequest"
	"github.com/sott-operator/sott-operator/internal/core/kubelet"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/operator/backoff"
	"github.com/sott-operator/sott-operator/internal/operator/decision"
	"github.com/sott-operator/sott-operator/internal/operator/status"
)

const (
	// writeInterval is the least time between two writes to a target, so that a fight with another writer stays slow.
	writeInterval = time.Second
	// A write that finds the Secret changed is repeated after conflictDelay. After maxConflicts in a row it has failed.
	conflictDelay = 20 * time.Millisecond
	maxConflicts  = 8
	// reportDelay keeps out of the status what is mended at once: one failed request, or a Secret that was deleted.
	reportDelay = 3 * time.Second
)

// An outcome is what the latest job left a target in. The status is worked out from the outcomes of all targets.
type outcome struct {
	status.Target
	// assignment is what the job was asked to do. The outcome says nothing about any other.
	assignment assignment
}

// finish ends a job that has nothing more to write.
func (j *targetJob) finish(decided decision.Decision) (requeueAfter time.Duration, _ error) {
	j.failure, j.conflicts = nil, 0
	j.backoff.Reset()
	j.backoff.Shorten(writeInterval)
	if j.wanted.Spec == nil && !j.mustRememberUnwanted() {
		return j.reconciler.forgetTarget(j.key)
	}
	if decided.InOrder {
		j.noteInOrder()
	}
	j.publish(status.Target{
		Problem:    decided.Problem,
		RenewsAt:   decided.RenewsAt,
		InOrder:    decided.InOrder,
		Unfinished: decided.Deferred,
	})

	wakeAt := rotation.Earlier(decided.WakeAt, j.goal.retryAt)
	switch {
	case decided.Deferred:
		wakeAt = j.goal.verdict.WakeAt
	case decided.Action != decision.None:
		wakeAt = j.reconciler.clock.Now().Add(writeInterval) // The write took so long that its token is due already.
	}
	requeueAfter = rotation.Sleep(wakeAt, j.reconciler.clock.Now())
	if !j.goal.retryAt.IsZero() {
		return requeueAfter, errors.New("the credentials cannot be read")
	}
	return requeueAfter, nil
}

// mustRememberUnwanted reports whether a Secret that is no longer a target would otherwise
// be read again at each of the resource's renewals, because it still looks like one.
func (j *targetJob) mustRememberUnwanted() bool {
	return j.goal.resource != nil && slices.Contains(j.reconciler.cache.WrittenFor(j.goal.owner), j.key.secret)
}

func (j *targetJob) noteInOrder() {
	held := j.held()
	// The write of a token that is new to this process may have lost its reply, or been the last leader's last.
	// A change of the spec may have turned refreshPods on. Either way pods may not have the token yet.
	isNew := j.lastGood == nil || j.lastGood.Origin != held.Origin || j.lastGoodSpec != j.assignment.spec
	if isNew && j.started.Sub(time.Unix(held.Origin.IssuedAt, 0)) < kubelet.Delay {
		j.refreshPods()
	}
	if isNew {
		j.goal.history.NoteInUse(*j.goal.tokens.pair)
	}
	j.lastGood, j.lastGoodSpec = held, j.assignment.spec
}

func (j *targetJob) refreshPods() {
	r, resource := j.reconciler, j.key.resource
	if r.pods == nil || !j.goal.resource.Common().RefreshPods || j.podsRefreshed {
		return
	}
	j.podsRefreshed = true
	r.pods.Refresh(j.key.secret, func() { r.statusQueue.Add(resource) })
}

// announce tells the status, before a write that may be slow, what the target holds meanwhile.
func (j *targetJob) announce(decided decision.Decision) {
	switch {
	case j.failure != nil: // That stands until a write succeeds.
	case decided.Cause == decision.SecretDeleted || decided.Cause == decision.TokenAltered:
		lost := problem.New(v1alpha1.ReasonExpired, problem.Retry,
			"Secret %q holds no valid token, because %s, and the write that mends it has not been answered yet; "+
				"check the API server and any admission webhook", j.key.secret, decided.Cause)
		j.publish(status.Target{Problem: lost, ReportFrom: j.started.Add(reportDelay)})
	default:
		j.publish(status.Target{Unfinished: true, ReportFrom: j.started.Add(reportDelay)})
	}
}

func (j *targetJob) backingOff() bool { return j.backoff.Left(j.reconciler.clock.Now()) > 0 }

// postpone ends a job whose next request has to wait for the back-off.
// It returns the failure that still stands, so that the queue does not take the target for recovered.
func (j *targetJob) postpone() (requeueAfter time.Duration, _ error) {
	requeueAfter = max(j.backoff.Left(j.reconciler.clock.Now()), time.Millisecond)
	if j.failure == nil {
		return requeueAfter, nil
	}
	failed := status.Target{Problem: j.failure}
	held := j.held()
	if held != nil {
		failed.RenewsAt = j.goal.policy.RenewsAt(*held)
	}
	if held != nil && j.failure.Reason == v1alpha1.ReasonTargetWriteFailed {
		failed.ReportFrom = rotation.Earlier(j.failingSince.Add(reportDelay), held.Ends())
	}
	j.publish(failed)
	return requeueAfter, j.failure
}

// fail ends a job whose request failed. Verb completes the sentence "The Secret cannot be".
func (j *targetJob) fail(ctx context.Context, verb string, err error) (requeueAfter time.Duration, _ error) {
	now := j.reconciler.clock.Now()
	if ctx.Err() != nil {
		return 0, err // The operator is stopping.
	}
	if errors.Is(err, errOvertaken) {
		j.backoff.Pause(now, backoff.Longest)
		return j.postpone()
	}
	if apirequest.IsConflict(err) {
		j.outdated = true
		j.conflicts++
		if j.conflicts <= maxConflicts {
			j.backoff.Pause(now, conflictDelay)
			return j.postpone()
		}
	}

	failure, isProblem := errors.AsType[*problem.Problem](err)
	if !isProblem {
		failure = targets.Failure(j.key.secret, verb, err)
	}
	j.noteFailure(ctx, failure)
	if j.failure == nil {
		j.failingSince = now
	}
	j.failure = failure
	j.backOff(backoff.Failure{Started: j.started, Ended: now, Err: err})
	return j.postpone()
}

func (j *targetJob) backOff(attempt backoff.Failure) {
	if !j.alteredUntil.IsZero() {
		// The token may well have arrived. Nothing is gained by hurrying, but its renewal must not wait.
		j.backoff.Fail(attempt)
		j.backoff.Shorten(max(j.alteredUntil.Sub(attempt.Started), writeInterval))
		return
	}
	if j.held() != nil {
		attempt.ExpiresAt = j.held().Ends()
	}
	j.backoff.Fail(attempt)
}

// publish adds the token to a result, and queues the status if that is news.
func (j *targetJob) publish(result status.Target) {
	result.Name = j.key.secret
	if j.wanted.Spec != nil && j.held() != nil {
		result.Token, result.ReserveEndsAt = j.held(), j.secret.ReserveEndsAt()
	}
	result.Required = j.wanted.Spec != nil && !j.wanted.Leaving
	result.Damaged = j.damaged()
	next := &outcome{Target: result, assignment: j.assignment}
	last := j.outcome.Swap(next)
	// A write that has only begun is no news while the token that it replaces is valid.
	// The status is already due for another look when that token ends.
	begun := result.Unfinished && last != nil && last.Token != nil && last.Token == result.Token &&
		j.started.Before(result.Token.Ends())
	if !begun && (last == nil || *last != *next) {
		j.reconciler.statusQueue.Add(j.key.resource)
	}
}

// damaged reports whether the Secret's token is known to have been altered.
func (j *targetJob) damaged() bool {
	held := j.held()
	return held != nil && j.lastGood != nil && !held.Equal(*j.lastGood) && !j.goal.policy.Sealer.Intact(*held)
}

// forgetTarget ends the work on a Secret.
func (r *Reconciler) forgetTarget(key targetKey) (requeueAfter time.Duration, _ error) {
	r.memory.forgetTarget(key)
	r.statusQueue.Add(key.resource)
	return 0, nil
}
