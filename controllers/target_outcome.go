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
	"github.com/sott-operator/sott-operator/internal/operator/fairqueue"
	"github.com/sott-operator/sott-operator/internal/operator/status"
)

const (
	// minWriteInterval is the shortest time between two successful writes to a target. It limits the load
	// when another writer keeps undoing the operator's changes.
	minWriteInterval = time.Second
	// conflictRetryDelay is the wait before a new attempt, when a write failed because the Secret had changed.
	conflictRetryDelay = 20 * time.Millisecond
	// maxConflicts is how many consecutive conflicts are retried in that way. Further conflicts count as failures.
	maxConflicts = 8
	// reportDelay is how long a problem that the next write may fix is kept out of the status.
	// Examples are a single failed request, and a Secret that was deleted and is being created again.
	reportDelay = 3 * time.Second
)

// An outcome is the state of a target as its latest job reported it.
// [Reconciler.syncStatus] computes a resource's status from the outcomes of all its targets.
type outcome struct {
	status.Target
	// inputs is the desired state that the job worked with. The outcome is out of date once that has changed.
	inputs targetInputs
	// writeSize is the size that the target's next write is expected to have.
	writeSize int
}

// finish ends a job that has nothing more to write. It clears any earlier failure, publishes the outcome,
// and returns when the target's next job should run.
func (j *targetJob) finish(ctx context.Context, decided decision.Decision) (requeueAfter time.Duration, _ error) {
	j.failure = nil
	j.conflicts = 0
	j.requestDelay.ForgetFailures()
	j.requestDelay.Shorten(minWriteInterval) // This ends a back-off, but keeps the pause after a write.
	var result error
	if !j.wrote { // A release does not count, since a webhook that hangs on writes may let deletions through.
		result = fairqueue.ErrNothingWritten
	}
	if !j.inPlan() && !j.mustRememberFormerTarget() {
		j.reconciler.forgetTarget(j.key)
		return 0, result
	}
	j.logProblem(ctx, decided.Problem)
	if decided.UpToDate {
		j.handleUpToDateToken()
	}
	j.publishOutcome(status.Target{
		Problem:  decided.Problem,
		RenewsAt: decided.RenewsAt,
		UpToDate: decided.UpToDate,
		Pending:  decided.APIKeyUnanswered, // The job is over, but the target still waits for the vendor's answer.
	})

	recheckAt := rotation.Earlier(decided.RecheckAt, j.desired.retryCredentialsAt)
	if decided.Action != decision.None {
		// The Secret already needs another write, because this one took so long that its token is due for renewal.
		recheckAt = j.reconciler.clock.Now().Add(minWriteInterval)
	}
	requeueAfter = rotation.SleepDuration(recheckAt, j.reconciler.clock.Now())
	if !j.desired.retryCredentialsAt.IsZero() {
		// The status already reports this. The error only tells the queue that the job did not succeed.
		return requeueAfter, errors.New("the credentials cannot be read")
	}
	return requeueAfter, result
}

// mustRememberFormerTarget reports whether the state of a Secret that is no longer a target has to be kept. That is
// the case while the cache still lists the Secret as written for an existing resource. Without its state, the
// Secret would be read again each time that the resource is reconciled.
func (j *targetJob) mustRememberFormerTarget() bool {
	if j.desired.resource == nil {
		return false
	}
	return slices.Contains(j.reconciler.cache.WrittenFor(j.desired.owner), j.key.secret)
}

// handleUpToDateToken remembers the current token and spec as the last good ones. If either is new to this process,
// it also adds the credentials to their history, and may request a pod refresh.
func (j *targetJob) handleUpToDateToken() {
	current := j.currentToken()
	tokenIsNew := j.lastGoodToken == nil || j.lastGoodToken.Origin != current.Origin
	specIsNew := j.lastGoodSpec != j.inputs.spec
	if tokenIsNew || specIsNew {
		// The pods may not have been refreshed for this token: the response to its write may have been lost, the
		// previous leader may have stopped right after the write, or spec.refreshPods may just have been turned on.
		// Once kubelet's delay has passed, the pods have the token in any case.
		tokenAge := j.started.Sub(time.Unix(current.Origin.IssuedAt, 0))
		if tokenAge < kubelet.Delay {
			j.refreshPods()
		}
		j.reconciler.noteInUse(j.desired)
	}
	j.lastGoodToken = current
	j.lastGoodSpec = j.inputs.spec
}

// refreshPods requests a pod refresh, if the resource and the operator both have it turned on. The pods that mount
// the Secret are then annotated in the background, which makes kubelet update their files without its usual delay.
func (j *targetJob) refreshPods() {
	r := j.reconciler
	if r.podRefresher == nil || !j.desired.resource.Common().RefreshPods || j.podsRefreshed {
		return
	}
	j.podsRefreshed = true
	resource := j.key.resource
	r.podRefresher.Refresh(j.key.secret, func() { r.statusQueue.Add(resource) })
}

// publishPendingWrite stores an outcome in memory before a write, so that the status stays correct if the write is
// slow. For a routine renewal this causes no write of the status; see [targetJob.publishOutcome].
func (j *targetJob) publishPendingWrite(decided decision.Decision) {
	if j.failure != nil {
		return // The earlier failure remains the outcome until a write succeeds.
	}
	result := status.Target{ReportAfter: j.started.Add(reportDelay)}
	tokenLost := decided.Cause == decision.SecretDeleted || decided.Cause == decision.TokenAltered
	if tokenLost {
		result.Problem = problem.New(v1alpha1.ReasonExpired, problem.Retry,
			"Secret %q holds no valid token, because %s, and the write that repairs it has not been answered yet; "+
				"check the API server and any admission webhook", j.key.secret, decided.Cause)
	} else {
		result.Pending = true
	}
	j.publishOutcome(result)
}

// postpone ends a job whose next request has to wait for the back-off. If the last attempt failed, postpone publishes
// that failure. It also returns it, so that the queue does not conclude that the target has recovered.
func (j *targetJob) postpone() (requeueAfter time.Duration, _ error) {
	// A delay of zero would tell the queue not to run the target again.
	requeueAfter = max(j.requestDelay.Remaining(j.reconciler.clock.Now()), time.Millisecond)
	if j.failure == nil {
		return requeueAfter, fairqueue.ErrNothingWritten
	}
	result := status.Target{Problem: j.failure}
	current := j.currentToken()
	if current != nil {
		result.RenewsAt = j.desired.policy.RenewsAt(*current)
		if j.failure.Reason == v1alpha1.ReasonTargetWriteFailed {
			// A retry may succeed soon, so the report is delayed, but not beyond the expiry of the token.
			result.ReportAfter = rotation.Earlier(j.failingSince.Add(reportDelay), current.Ends())
		}
	}
	j.publishOutcome(result)
	return requeueAfter, j.failure
}

// These say what a failure means for the Secret. Each completes the message "Secret x cannot be ...".
const (
	cannotBeRead     = "read"
	cannotBeWritten  = "written"
	cannotBeReleased = "released"
)

// fail ends a job after an error, and schedules a retry. The verb is one of the constants above.
// An error that is a [problem.Problem], such as a failure to mint, keeps its own message instead.
func (j *targetJob) fail(ctx context.Context, verb string, err error) (requeueAfter time.Duration, _ error) {
	now := j.reconciler.clock.Now()
	if ctx.Err() != nil {
		return 0, err // The operator is shutting down.
	}
	if errors.Is(err, errResourceChanged) {
		// A retry is useless until the change reaches the cache. When it does, newTargetJob cancels this pause.
		j.requestDelay.Pause(now, backoff.MaxDelay)
		return j.postpone()
	}
	if errors.Is(err, errWriteIsLarger) {
		j.publishPendingWrite(decision.Decision{})
		return j.postpone()
	}
	if apirequest.IsConflict(err) {
		j.needsRead = true
		j.conflicts++
		if j.conflicts <= maxConflicts {
			j.requestDelay.Pause(now, conflictRetryDelay)
			return j.postpone()
		}
	}

	failure, isProblem := errors.AsType[*problem.Problem](err)
	if !isProblem {
		failure = targets.RequestProblem(j.key.secret, verb, err)
	}
	j.reconciler.metrics.CountFailure()
	j.logProblem(ctx, failure)
	if j.failure == nil {
		j.failingSince = now
	}
	j.failure = failure
	j.startBackoff(backoff.Failure{Started: j.started, Ended: now, Err: err})
	requeueAfter, _ = j.postpone()
	return requeueAfter, err
}

// startBackoff sets the delay after a failed attempt. The delay is shorter if the current token is close to expiry.
func (j *targetJob) startBackoff(attempt backoff.Failure) {
	if !j.alteredWriteRenewsAt.IsZero() {
		// Admission control altered the write, but the token itself was probably stored. Faster retries would
		// be altered in the same way, so the delay is only limited to the time until that token's renewal.
		j.requestDelay.Fail(attempt)
		untilRenewal := j.alteredWriteRenewsAt.Sub(attempt.Started)
		j.requestDelay.Shorten(max(untilRenewal, minWriteInterval))
		return
	}
	current := j.currentToken()
	if current != nil {
		attempt.ExpiresAt = current.Ends()
	}
	j.requestDelay.Fail(attempt)
}

// publishOutcome completes a result with the target's name and token, and stores it as the target's outcome.
// If the outcome has changed, it queues the resource's status.
func (j *targetJob) publishOutcome(result status.Target) {
	if !j.mayBeReported() {
		result = status.Target{}
	}
	result.Name = j.key.secret
	if j.inPlan() && j.currentToken() != nil {
		result.Token = j.currentToken()
		result.ReserveEndsAt = j.secret.ReserveEndsAt()
		result.NotRenewed = j.target.Withheld != nil || j.templateProblem != nil ||
			j.secret.Conflict(j.desired.owner) != nil
	}
	result.Required = j.inPlan() && !j.target.NamespaceTerminating
	result.TokenAltered = j.tokenAltered()
	next := &outcome{Target: result, inputs: j.inputs, writeSize: j.writeSize}
	previous := j.outcome.Swap(next)

	// The start of a write does not change the status, as long as the token that it replaces is valid.
	// If the write hangs, a status job is already scheduled for the expiry of that token.
	sameToken := previous != nil && previous.Token != nil && previous.Token == result.Token
	if result.Pending && sameToken && j.started.Before(result.Token.Ends()) {
		return
	}
	if previous == nil || *previous != *next {
		j.reconciler.statusQueue.Add(j.key.resource)
	}
}

// tokenAltered reports whether the Secret's token is known to have been altered. A seal that does not match is not
// enough to know that, because a change of the credentials has the same effect. The token must also differ from
// the last good one.
func (j *targetJob) tokenAltered() bool {
	current := j.currentToken()
	if current == nil || j.lastGoodToken == nil {
		return false
	}
	return !current.Equal(*j.lastGoodToken) && !j.desired.policy.Sealer.Verify(*current)
}

// forgetTarget discards a target's state, and queues the resource's status, which may have included the target.
func (r *Reconciler) forgetTarget(key targetKey) {
	r.states.forgetTarget(key)
	r.statusQueue.Add(key.resource)
}
