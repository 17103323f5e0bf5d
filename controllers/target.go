package controllers

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/permission"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/internal/operator/decision"
	"github.com/sott-operator/sott-operator/internal/operator/fairqueue"
)

// A targetKey identifies one target of one resource. It is the key of the target queue.
type targetKey struct {
	resource types.NamespacedName
	secret   types.NamespacedName
}

// syncTarget brings one target up to date. It runs these steps in order, and blocks on each request:
//
//	read the resource and its credentials  →  read the target  →  decide  →  mint  →  write
//
// It returns how long the queue should wait before it runs the target again. That is the time until the token is due,
// but at most 45s, so that a change of the system clock is noticed. Most runs therefore find nothing to do.
// If a step fails, the failure is reported in the resource's status, and the job is retried after a back-off.
func (r *Reconciler) syncTarget(ctx context.Context, key targetKey) (requeueAfter time.Duration, _ error) {
	// Read the resource and its credentials, which determine what the Secret should contain.
	desired := r.readDesiredState(ctx, key.resource)
	if desired == nil || !r.isResponsibleFor(desired, key) {
		r.forgetTarget(key)
		return 0, fairqueue.ErrNothingWritten
	}
	job := r.newTargetJob(key, desired)

	// Read the target. The request is skipped if the Secret is unchanged since the operator last read or wrote it.
	job.updateFromCache()
	if job.needsRead {
		if job.mustWait() {
			return job.postpone()
		}
		err := job.read(ctx)
		if err != nil {
			return job.fail(ctx, cannotBeRead, err)
		}
	}

	// Decide whether the Secret needs a write.
	decided := job.decide(ctx)
	if decided.Action == decision.None {
		return job.finish(ctx, decided)
	}
	if job.mustWait() {
		return job.postpone()
	}
	job.publishPendingWrite(decided)
	if decided.Action == decision.Release {
		return job.release(ctx, decided)
	}

	// Mint a token, unless the action is a repair, which keeps the current one.
	//
	// The new token is never older than the one that was read, and the write fails if the Secret has changed since
	// the read. So even a replica that is paused between the two cannot replace a newer token with an older one.
	tokenToWrite := job.currentToken()
	if decided.Action == decision.Renew {
		var err error
		tokenToWrite, err = desired.minter.nextToken(ctx, r.clock, desired, job.currentToken(), decided.Cause)
		if err != nil {
			return job.fail(ctx, cannotBeWritten, err)
		}
	}

	// Write the Secret, unless the resource or its credentials changed during the steps above.
	if job.inputsChanged(ctx) {
		return job.fail(ctx, cannotBeWritten, errResourceChanged)
	}
	err := job.write(ctx, decided, tokenToWrite)
	if err != nil {
		return job.fail(ctx, cannotBeWritten, err)
	}

	// Decide again for the Secret as it is now. That gives the target's outcome and the time of its next renewal.
	afterWrite := job.decide(ctx)
	return job.finish(ctx, afterWrite)
}

// isResponsibleFor reports whether a Secret is one of the resource's targets, or may have to be released.
func (r *Reconciler) isResponsibleFor(desired *desiredState, key targetKey) bool {
	_, isTarget := desired.plan.Target(key.secret)
	if isTarget {
		return true
	}
	wasTarget := r.states.hasTarget(key) || slices.Contains(r.cache.WrittenFor(desired.owner), key.secret)
	return wasTarget && (desired.releaseCause(key.secret) != decision.NoCause || desired.withdrawn != nil)
}

// classifyTarget returns the class of a target's job. Its deadline is the expiry of the target's token, or zero if that
// is unknown.
func (r *Reconciler) classifyTarget(key targetKey) fairqueue.Class {
	class := fairqueue.Class{Group: fairqueue.Group{Namespace: key.secret.Namespace, Work: fairqueue.Tokens}}
	if key.resource.Namespace != key.secret.Namespace {
		class.Group.Exporter = key.resource.Namespace
	}
	resource, _ := r.cache.Resource(key.resource)
	if resource == nil {
		return class
	}
	if sourceName, hasSource := permission.SourceOf(resource); hasSource {
		source, _ := r.cache.Source(sourceName)
		resource = permission.Effective(resource, source, v1alpha1.Limits{})
	}
	if issuer.CallsVendor(resource) {
		class.Group.Work = fairqueue.VendorTokens
	}

	last := r.states.outcome(key)
	expiresAt := resource.TokenStatus().ExpiresAt
	switch {
	case last != nil:
		class.Size = last.writeSize
		if last.Token != nil {
			class.Deadline = last.Token.Ends()
		}
	case expiresAt != nil && r.cache.Secret(key.secret).Version != "":
		// No job has run for this target yet, as after a restart. The Secret exists, so the status has its expiry.
		class.Deadline = expiresAt.Time
	}
	return class
}

// errWriteIsLarger cancels a write that is much larger than the scheduler was told. The job is queued again with its
// size.
var errWriteIsLarger = errors.New("the write is larger than expected")

// errResourceChanged cancels a write that was prepared for an earlier version of the resource or its credentials.
// The watch event for the change queues the target again.
var errResourceChanged = errors.New("the resource has changed")

// recheckInputsAfter is how long a job may run before it must read the desired state again ahead of its write.
const recheckInputsAfter = 100 * time.Millisecond

// inputsChanged reports whether the desired state of the target has changed since the job started. For example,
// consent may have been withdrawn while the job was waiting for the vendor. A job that was quick is not checked.
func (j *targetJob) inputsChanged(ctx context.Context) bool {
	if j.reconciler.clock.Since(j.started) < recheckInputsAfter {
		return false
	}
	latest := j.reconciler.readDesiredState(ctx, j.key.resource)
	if latest == nil {
		return true
	}
	target, _ := latest.plan.Target(j.key.secret)
	return latest.inputsFor(target) != j.inputs
}

// read gets the Secret from the API server.
func (j *targetJob) read(ctx context.Context) error {
	secret, err := j.reconciler.secrets.Read(ctx, j.key.secret)
	if err != nil {
		return err
	}
	j.rememberSecret(secret)
	return nil
}

// write stores a token in the Secret, together with the other keys, labels and annotations, in one request.
// It sends no request if the Secret already has that content. It also does not create a Secret while one of the
// target's templates fails.
func (j *targetJob) write(ctx context.Context, decided decision.Decision, tokenToWrite *token.Token) error {
	content := j.desired.content(j.target, j.secret, *tokenToWrite)
	j.templateProblem = cmp.Or(content.TemplateProblems...)
	j.reserveProblem = content.ReserveProblem
	change := targets.Update(j.secret, j.desired.owner, content)
	wouldCreateIncomplete := j.secret == nil && j.templateProblem != nil
	if change == nil || wouldCreateIncomplete {
		return nil
	}
	expectedSize := j.writeSize
	j.writeSize = content.Size()
	if j.writeSize > max(fairqueue.LargeWrite, expectedSize+expectedSize/4) {
		return errWriteIsLarger
	}
	if decided.Cause == decision.SecretDeleted {
		// A restore of etcd can remove both the Secret and its resource, and the watch of Secrets may report that
		// first. The Secret must not be created again for a resource that no longer exists.
		err := j.confirmResource(ctx)
		if err != nil {
			return err
		}
	}

	stored, err := j.reconciler.secrets.Apply(ctx, change)
	if err != nil {
		return err
	}
	j.rememberSecret(stored)
	j.wrote = true
	if len(change.Data) > 0 {
		j.refreshPods()
	}

	// If the stored Secret still needs an update, a mutating webhook or policy has altered the write.
	wasAltered := targets.Update(stored, j.desired.owner, content) != nil
	if wasAltered {
		j.alteredWriteRenewsAt = j.desired.policy.RenewsAt(*tokenToWrite)
		return targets.AlteredProblem(j.key.secret)
	}
	j.comparedSecret = stored
	j.contentDiffers = false
	j.requestDelay.Pause(j.reconciler.clock.Now(), minWriteInterval)
	j.recordWrite(ctx, decided)
	return nil
}

// release removes everything that the operator wrote to the Secret, and ends the job.
func (j *targetJob) release(ctx context.Context, decided decision.Decision) (requeueAfter time.Duration, _ error) {
	// A release takes the token away from pods, so it must not be based on a cache that is out of date.
	err := j.confirmResource(ctx)
	if err == nil && decided.Cause == decision.GrantWithdrawn {
		err = j.confirmSource(ctx)
	}
	if err != nil {
		return j.fail(ctx, cannotBeReleased, err)
	}
	// A Secret with a finalizer takes two changes: one deletes it, and the next empties it.
	for range 2 {
		change := j.releaseChange()
		if change == nil {
			break
		}
		stored, err := j.reconciler.secrets.Apply(ctx, change)
		if err != nil {
			return j.fail(ctx, cannotBeReleased, err)
		}
		j.rememberSecret(stored)
	}
	j.lastGoodToken = nil // If the Secret gets a token again, that is no repair.
	j.requestDelay.Pause(j.reconciler.clock.Now(), minWriteInterval)
	j.recordWrite(ctx, decided)
	return j.finish(ctx, decision.Decision{Action: decision.None})
}

// releaseChange returns the write that releases the Secret, or nil if the operator has nothing to remove from it.
func (j *targetJob) releaseChange() *targets.Change {
	resourceDeleted := j.desired.resource == nil
	return targets.Removal(j.secret, j.desired.owner, resourceDeleted)
}

// confirmResource gets the resource from the API server, and returns errResourceChanged if its spec is not the one
// that the job started with. If the job started with a deleted resource, the resource must still be absent.
func (j *targetJob) confirmResource(ctx context.Context) error {
	current, err := j.reconciler.resourceClient.Get(ctx, j.key.resource)
	if client.IgnoreNotFound(err) != nil {
		return err
	}
	if apierrors.IsNotFound(err) {
		current = nil
	}
	if specVersionOf(current) != specVersionOf(j.desired.resource) {
		return errResourceChanged
	}
	return nil
}

// confirmSource gets the resource's source from the API server, and returns errResourceChanged if its spec is not the
// one that the job started with.
func (j *targetJob) confirmSource(ctx context.Context) error {
	current, err := j.reconciler.sources.statusClient.API.Get(ctx, j.desired.sourceName())
	if client.IgnoreNotFound(err) != nil {
		return err
	}
	if sourceVersionOf(current) != sourceVersionOf(j.desired.permissions.Source) {
		return errResourceChanged
	}
	return nil
}
