package controllers

import (
	"cmp"
	"context"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/internal/operator/backoff"
	"github.com/sott-operator/sott-operator/internal/operator/decision"
	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
)

// A targetState is what is remembered of one target. It saves reads and paces writes: losing it changes no Secret.
// It needs no lock, because the queue never runs two jobs for one target at once.
type targetState struct {
	// secret is the Secret as last read or written, or nil if there was none. Observed is its version.
	secret   *targets.Secret
	observed watchcache.Observation
	// outdated says that the Secret has changed since, and must be read again.
	outdated bool
	// cached is the cache's entry for the Secret at the start of the latest job.
	cached watchcache.Entry

	// assignment is what the latest job was asked to do.
	assignment assignment
	// compared is the version of the Secret that was last compared with that, and the next three fields are the result.
	// They are kept because a comparison has to mint the whole reserve.
	compared                *targets.Secret
	differs                 bool
	templateProblem, noRoom *problem.Problem

	// lastGood is the token that the target held when it was last in order, and lastGoodSpec the spec at that time.
	lastGood     *token.Token
	lastGoodSpec specVersion

	backoff backoff.Backoff
	// failure is why the last attempt failed, or nil. Attempts have been failing since failingSince.
	failure      *problem.Problem
	failingSince time.Time
	// conflicts counts the writes in a row that found the Secret changed.
	conflicts int
	// repairEvents limits the Events about a Secret that another writer keeps changing. It is nil until the first.
	repairEvents *rate.Limiter

	// outcome is the one field that other goroutines read.
	outcome atomic.Pointer[outcome]
}

// A targetJob is one run of [Reconciler.syncTarget].
type targetJob struct {
	*targetState
	reconciler *Reconciler
	key        targetKey
	goal       *goal
	// wanted is the plan's entry for the Secret. Its Spec is nil if the Secret is no longer a target.
	wanted  targets.Target
	started time.Time
	// podsRefreshed says that this job has already had the pods that mount the Secret refreshed.
	podsRefreshed bool
	// alteredUntil is set if admission stored something other than was written. It is when the written token is due.
	alteredUntil time.Time
}

func (r *Reconciler) newTargetJob(key targetKey, goal *goal) *targetJob {
	j := &targetJob{targetState: r.memory.target(key), reconciler: r, key: key, goal: goal, started: r.clock.Now()}
	j.wanted, _ = goal.plan.Target(key.secret)
	asked := goal.assignment(j.wanted)
	if asked != j.assignment {
		// The user asks for something new, which does not wait for the back-off of what was asked before.
		j.assignment = asked
		j.compared, j.templateProblem, j.noRoom = nil, nil, nil
		j.backoff.Shorten(0)
		j.backoff.Reset()
		if !j.backingOff() {
			j.failure, j.conflicts = nil, 0
		}
	}
	return j
}

// catchUpWithCache learns from the cache whether the Secret has changed. The cache has only metadata,
// which is enough to tell that the Secret is gone or is someone else's. Otherwise it must be read.
func (j *targetJob) catchUpWithCache() {
	cached := j.reconciler.cache.Secret(j.key.secret)
	changed := cached.Supersedes(j.observed)
	switch {
	case j.failure == nil:
	case cached.Listing() != j.cached.Listing():
		j.backoff.Shorten(0) // The API server answers again.
	case changed && cached.Version != j.cached.Version:
		j.backoff.Shorten(backoff.First) // Someone may have removed the cause of the failure.
	}
	j.cached = cached.Entry

	switch {
	case j.outdated || !changed:
	case cached.Version == "":
		j.keep(nil)
	case !j.goal.owner.Claims(cached.Owner, cached.Controller):
		j.keep(targets.Foreign(j.key.secret, cached.Version, cached.Owner))
	default:
		j.outdated = true
	}
}

// keep remembers the Secret as it has just been found or written. Nil means that there is none.
func (j *targetJob) keep(secret *targets.Secret) {
	version := ""
	if secret != nil {
		version = secret.Version
	}
	j.secret, j.observed, j.outdated = secret, j.cached.Observed(version), false
}

// held returns the token in the Secret, or nil if it has none or is not this resource's.
func (j *targetJob) held() *token.Token {
	if !j.secret.OwnedBy(j.goal.owner) {
		return nil
	}
	return j.secret.Token
}

// decide gathers the facts for [decision.Decide].
func (j *targetJob) decide(ctx context.Context) decision.Decision {
	facts := decision.Facts{
		Name:     j.key.secret,
		Now:      j.reconciler.clock.Now(),
		Policy:   j.goal.policy,
		Exists:   j.secret != nil,
		Held:     j.held(),
		Conflict: j.secret.Conflict(j.goal.owner),
	}
	if j.wanted.Spec == nil {
		facts.Unwanted = j.goal.whyRelease(j.key.secret)
		facts.Differs = j.removal() != nil
	} else {
		j.compare()
		facts.Optional = j.wanted.Leaving
		facts.Suspended = j.goal.resource.Common().Suspend
		facts.Terminating = j.goal.owner.Terminating
		facts.CanMint = j.goal.tokens != nil
		facts.MintingFails = facts.CanMint && j.goal.tokens.failing.Load()
		facts.KeyObjection, facts.AwaitsVendor = j.goal.keyObjection(facts.Held)
		facts.Differs = j.differs
		facts.TemplateProblem = j.templateProblem
		facts.Omission = cmp.Or(j.noRoom, j.secret.Clash(j.wanted.Spec))
		facts.LastGood = j.lastGood
		facts.SpecChanged = j.lastGood != nil && j.lastGoodSpec != j.assignment.spec
	}
	decided := decision.Decide(facts)
	j.logDecision(ctx, decided)
	return decided
}

// compare works out whether the Secret has all that goes with the token that it holds.
func (j *targetJob) compare() {
	held := j.held()
	if held == nil || j.goal.tokens == nil || j.compared == j.secret {
		return
	}
	if j.goal.policy.Decide(held, j.reconciler.clock.Now()) != rotation.Fresh {
		return // The token is about to be replaced, and the rest with it.
	}
	content := j.goal.content(j.wanted, j.secret, *held)
	j.compared = j.secret
	j.differs = targets.Update(j.secret, j.goal.owner, content) != nil
	j.templateProblem, j.noRoom = content.Problem, content.NoRoom
}
