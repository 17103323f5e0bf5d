package controllers

import (
	"context"
	"errors"
	"slices"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/internal/operator/decision"
	"github.com/sott-operator/sott-operator/internal/operator/fairqueue"
)

// A targetKey names one Secret of one resource.
type targetKey struct {
	resource, secret types.NamespacedName
}

// syncTarget brings one Secret up to date, and waits for each answer on the way:
//
//	resource + credentials + the target as it is  →  decide  →  mint  →  write
//
// It returns when to look at the Secret again. A failure goes into the resource's status and is retried.
func (r *Reconciler) syncTarget(ctx context.Context, key targetKey) (requeueAfter time.Duration, _ error) {
	// The resource and its credentials say what the Secret should hold.
	goal := r.loadGoal(ctx, key.resource)
	if goal == nil || !r.concerns(goal, key) {
		return r.forgetTarget(key)
	}
	job := r.newTargetJob(key, goal)

	// The target as it is. Only a version that someone else wrote has to be read.
	job.catchUpWithCache()
	if job.outdated {
		if job.backingOff() {
			return job.postpone()
		}
		err := job.read(ctx)
		if err != nil {
			return job.fail(ctx, "read", err)
		}
	}

	// Decide.
	decided := job.decide(ctx)
	if decided.Action == decision.None {
		return job.finish(decided)
	}
	if job.backingOff() {
		return job.postpone()
	}
	job.announce(decided)
	if decided.Action == decision.Release {
		return job.release(ctx, decided)
	}

	// Mint. The token is never older than the one that was read, and the write fails on any other version
	// of the Secret. So a replica that was frozen in between cannot put an older token over a newer one.
	next := job.held()
	if decided.Action == decision.Renew {
		var err error
		next, err = goal.tokens.next(ctx, goal, job.held(), decided.Cause)
		if err != nil {
			return job.fail(ctx, "written", err)
		}
	}

	// Write.
	if job.overtaken(ctx) {
		return job.fail(ctx, "written", errOvertaken)
	}
	err := job.write(ctx, decided, next)
	if err != nil {
		return job.fail(ctx, "written", err)
	}
	return job.finish(job.decide(ctx))
}

// concerns reports whether a Secret is one of a goal's targets, or may have to be released.
func (r *Reconciler) concerns(goal *goal, key targetKey) bool {
	_, wanted := goal.plan.Target(key.secret)
	if wanted {
		return true
	}
	wasWritten := r.memory.knows(key) || slices.Contains(r.cache.WrittenFor(goal.owner), key.secret)
	return wasWritten && goal.whyRelease(key.secret) != decision.NoCause
}

// placeTarget says where a target waits for its turn: with those that are likely
// to hang when it does, and among them by the end of its token.
func (r *Reconciler) placeTarget(key targetKey) (_ fairqueue.Group, deadline time.Time) {
	group := fairqueue.Group{Namespace: key.secret.Namespace, Source: key.resource.Namespace, Work: fairqueue.Tokens}
	resource, _ := r.cache.Resource(key.resource)
	if resource == nil {
		return group, time.Time{}
	}
	if issuer.CallsVendor(resource) {
		group.Work = fairqueue.VendorTokens
	}
	last := r.memory.outcome(key)
	switch {
	case last != nil && last.Token != nil:
		deadline = last.Token.Ends()
	case last == nil && resource.TokenStatus().ExpiresAt != nil && r.cache.Secret(key.secret).Version != "":
		// The Secret has not been read yet, as after a restart.
		deadline = resource.TokenStatus().ExpiresAt.Time
	}
	return group, deadline
}

// errOvertaken stops a write that is no longer what the user asks for.
// The watch event of that change queues the target again.
var errOvertaken = errors.New("the resource has changed")

// goalLife is how long a job may go on from its goal without looking at that again.
const goalLife = 100 * time.Millisecond

// overtaken reports whether the goal changed while the job waited for an answer, as when consent was withdrawn.
func (j *targetJob) overtaken(ctx context.Context) bool {
	if j.reconciler.clock.Since(j.started) < goalLife {
		return false
	}
	latest := j.reconciler.loadGoal(ctx, j.key.resource)
	if latest == nil {
		return true
	}
	wanted, _ := latest.plan.Target(j.key.secret)
	return latest.assignment(wanted) != j.assignment
}

func (j *targetJob) read(ctx context.Context) error {
	secret, err := j.reconciler.secrets.Read(ctx, j.key.secret)
	if err != nil {
		return err
	}
	j.keep(secret)
	return nil
}

// write gives the Secret this token and all that goes with it, in one request.
// It sends none if the Secret has all that already, or does not exist and has a template that fails.
func (j *targetJob) write(ctx context.Context, decided decision.Decision, next *token.Token) error {
	content := j.goal.content(j.wanted, j.secret, *next)
	j.templateProblem, j.noRoom = content.Problem, content.NoRoom
	change := targets.Update(j.secret, j.goal.owner, content)
	if change == nil || j.secret == nil && content.Problem != nil {
		return nil
	}
	if decided.Cause == decision.SecretDeleted {
		// A restore of etcd can remove a Secret together with its resource, and the two watches do not say so at once.
		err := j.confirmResource(ctx)
		if err != nil {
			return err
		}
	}

	stored, err := j.reconciler.secrets.Apply(ctx, change)
	if err != nil {
		return err
	}
	j.keep(stored)
	if len(change.Data) > 0 {
		j.refreshPods()
	}
	if targets.Update(stored, j.goal.owner, content) != nil {
		j.alteredUntil = j.goal.policy.RenewsAt(*next)
		return targets.Altered(j.key.secret)
	}
	j.compared, j.differs = stored, false
	j.noteWrite(ctx, decided)
	return nil
}

// release takes out of the Secret all that the operator wrote.
func (j *targetJob) release(ctx context.Context, decided decision.Decision) (requeueAfter time.Duration, _ error) {
	err := j.confirmResource(ctx)
	if err != nil {
		return j.fail(ctx, "released", err)
	}
	stored, err := j.reconciler.secrets.Apply(ctx, j.removal())
	if err != nil {
		return j.fail(ctx, "released", err)
	}
	j.keep(stored)
	j.noteWrite(ctx, decided)
	return j.finish(decision.Decision{Action: decision.None})
}

func (j *targetJob) removal() *targets.Change {
	return targets.Removal(j.secret, j.goal.owner, j.goal.resource == nil)
}

// confirmResource asks the API server whether the resource is as the cache shows it, or is really gone.
func (j *targetJob) confirmResource(ctx context.Context) error {
	current, err := j.reconciler.api.Get(ctx, j.key.resource)
	if client.IgnoreNotFound(err) != nil {
		return err
	}
	if apierrors.IsNotFound(err) {
		current = nil
	}
	if specVersionOf(current) != specVersionOf(j.goal.resource) {
		return errOvertaken
	}
	return nil
}
