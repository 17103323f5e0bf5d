package controllers

import (
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/internal/operator/backoff"
	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
)

// A targetState is what the reconciler remembers about one target between jobs. It avoids reads and limits the rate
// of writes. Losing it, as in a restart, does not change what is written to any Secret.
//
// It needs no lock, because the queue never runs two jobs for one target at the same time.
type targetState struct {
	// secret is the Secret as the operator last read or wrote it, or nil if it did not exist.
	secret *targets.Secret
	// observed is the version of secret, in a form that can be compared with the cache.
	observed watchcache.Observation
	// needsRead is true if the Secret has changed since then, and must be read again.
	needsRead bool
	// cacheEntry is the cache's entry for the Secret at the start of the latest job.
	cacheEntry watchcache.Entry

	// inputs is the desired state that the latest job worked with.
	inputs targetInputs

	// comparedSecret is the version of the Secret that was last compared with the desired content. The next three
	// fields are the result. They are kept because a comparison has to mint every token of the reserve.
	comparedSecret *targets.Secret
	// contentDiffers is true if the Secret needs a write even though its token can stay.
	contentDiffers bool
	// templateProblem is set if one of the target's templates cannot be rendered.
	templateProblem *problem.Problem
	// reserveProblem is set if the reserve does not fit into the Secret.
	reserveProblem *problem.Problem

	// writeSize is the size of the content that was last prepared for a write.
	writeSize int

	// isProven is true once the Secret is known to be, or to have been, the resource's. See [targetJob.mayBeReported].
	isProven bool

	// lastGoodToken is the token that the target contained when it was last up to date, or nil.
	lastGoodToken *token.Token
	// lastGoodSpec is the version of the spec at that time.
	lastGoodSpec effectiveVersion

	// requestDelay delays the next request, both after a failure and after a successful write.
	requestDelay backoff.Backoff
	// failure is why the last attempt failed, or nil if it succeeded.
	failure *problem.Problem
	// loggedProblem is the message of the problem that was last logged, or empty if the target has recovered since.
	loggedProblem string
	// failingSince is the time of the first of the consecutive failures.
	failingSince time.Time
	// conflicts counts the consecutive writes that failed because the Secret had changed.
	conflicts int
	// repairEventLimiter limits the Events about a Secret that another writer keeps changing.
	// It is nil until the first such repair.
	repairEventLimiter *rate.Limiter

	// outcome is the result of the latest job. It is the only field that other goroutines read.
	outcome atomic.Pointer[outcome]
}

// A targetJob is one run of [Reconciler.syncTarget]. The fields of the embedded targetState carry over to the
// target's next job, and the other fields do not.
type targetJob struct {
	*targetState
	reconciler *Reconciler
	key        targetKey
	desired    *desiredState
	// target is the plan's entry for the Secret. Its Spec is nil if the Secret is no longer a target.
	target  targets.Target
	started time.Time
	// wrote is true once this job has stored a token.
	wrote bool
	// podsRefreshed is true once this job has requested a pod refresh, so that it requests only one.
	podsRefreshed bool
	// alteredWriteRenewsAt is zero unless admission control altered this job's write.
	// In that case it is the time at which the written token is due for renewal.
	alteredWriteRenewsAt time.Time
}

// newTargetJob starts a job. If the target's desired state has changed since the previous job, it discards the
// results that were specific to the old desired state.
func (r *Reconciler) newTargetJob(key targetKey, desired *desiredState) *targetJob {
	target, _ := desired.plan.Target(key.secret)
	j := &targetJob{
		targetState: r.states.getOrCreateTarget(key),
		reconciler:  r,
		key:         key,
		desired:     desired,
		target:      target,
		started:     r.clock.Now(),
	}
	j.isProven = j.isProven || j.inPlan()
	inputs := desired.inputsFor(target)
	if inputs == j.inputs {
		return j
	}

	j.inputs = inputs
	j.comparedSecret = nil
	j.templateProblem = nil
	j.reserveProblem = nil

	// The user's change may have fixed the last failure, so the job does not wait for the back-off.
	// Only a Retry-After from the API server still applies, and the failure stays reported while it does.
	j.requestDelay.Shorten(0)
	j.requestDelay.ForgetFailures()
	if !j.mustWait() {
		j.failure = nil
		j.conflicts = 0
	}
	return j
}

// inPlan reports whether the Secret is still one of the resource's targets.
func (j *targetJob) inPlan() bool {
	return j.target.Spec != nil
}

// mayBeReported reports whether the Secret may show in the resource's status and Events, and not only in the log.
// Anyone can write a Secret that claims to be a former target of a resource in another namespace. So such a Secret
// must have been in the plan while this process ran, or have a token with the resource's seal.
func (j *targetJob) mayBeReported() bool {
	return j.isProven || j.key.secret.Namespace == j.key.resource.Namespace
}

// mustWait reports whether the job may not send a request yet. That is the case during the back-off after a failure,
// and for minWriteInterval after a successful write.
func (j *targetJob) mustWait() bool {
	return j.requestDelay.Remaining(j.reconciler.clock.Now()) > 0
}

// currentToken returns the token in the Secret. It returns nil if the Secret does not exist, contains no token,
// or does not belong to this resource.
func (j *targetJob) currentToken() *token.Token {
	if !j.secret.OwnedBy(j.desired.owner) {
		return nil
	}
	return j.secret.Token
}

// rememberSecret stores the Secret as it has just been read or written. Nil means that the Secret does not exist.
func (j *targetJob) rememberSecret(secret *targets.Secret) {
	version := ""
	if secret != nil {
		version = secret.Version
	}
	j.secret = secret
	j.observed = j.cacheEntry.Observed(version)
	j.needsRead = false
	if current := j.currentToken(); !j.isProven && current != nil && j.desired.minter != nil {
		j.isProven = j.desired.policy.Sealer.Verify(*current)
	}
}
