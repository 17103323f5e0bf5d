package controllers

import (
	"cmp"
	"context"

	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/operator/backoff"
	"github.com/sott-operator/sott-operator/internal/operator/decision"
)

// updateFromCache checks in the cache whether the Secret has changed since the operator last read or wrote it.
// The cache has only metadata. That is enough to tell that the Secret was deleted or does not belong to this
// resource. After any other change, updateFromCache sets needsRead.
func (j *targetJob) updateFromCache() {
	cached := j.reconciler.cache.Secret(j.key.secret)
	changed := cached.Supersedes(j.observed)

	if j.failure != nil {
		switch {
		case cached.Listing() != j.cacheEntry.Listing():
			// The cache has listed the Secrets again, which shows that the API server is reachable.
			j.requestDelay.Shorten(0)
		case changed && cached.Version != j.cacheEntry.Version:
			// Someone has edited the Secret since the last job, and may have removed the cause of the failure.
			j.requestDelay.Shorten(backoff.InitialDelay)
		}
	}
	j.cacheEntry = cached.Entry

	if j.needsRead || !changed {
		return
	}
	switch {
	case cached.Version == "": // The Secret does not exist.
		j.rememberSecret(nil)
	case !j.desired.owner.Owns(cached.Owner, cached.Controller):
		j.rememberSecret(targets.ForeignSecret(j.key.secret, cached.Version, cached.Owner))
	default:
		j.needsRead = true
	}
}

// decide gathers the facts about the target, and returns what [decision.Decide] concludes from them.
func (j *targetJob) decide(ctx context.Context) decision.Decision {
	facts := decision.Facts{
		Name:         j.key.secret,
		Now:          j.reconciler.clock.Now(),
		Policy:       j.desired.policy,
		Exists:       j.secret != nil,
		CurrentToken: j.currentToken(),
	}
	switch {
	case j.desired.lostGrant(j.secret):
		facts.ReleaseCause = decision.GrantWithdrawn
		facts.ContentDiffers = j.releaseChange() != nil
	case j.inPlan():
		j.compareContent()
		facts.Conflict = j.secret.Conflict(j.desired.owner)
		facts.Optional = j.target.NamespaceTerminating
		facts.Suspended = j.desired.resource.Common().Suspend
		facts.Terminating = j.desired.owner.Terminating
		facts.CanMint = j.desired.minter != nil
		facts.Withheld = j.target.Withheld
		facts.LastMintFailed = facts.CanMint && j.desired.minter.lastMintFailed.Load()
		facts.APIKeyProblem, facts.APIKeyUnanswered = j.desired.checkAPIKey(facts.CurrentToken)
		facts.ContentDiffers = j.contentDiffers
		facts.TemplateProblem = j.templateProblem
		facts.OmissionProblem = cmp.Or(j.reserveProblem, j.secret.MetadataConflict(j.target.Spec))
		facts.LastGoodToken = j.lastGoodToken
		facts.SpecChanged = j.lastGoodToken != nil && j.lastGoodSpec != j.inputs.spec
	default:
		facts.ReleaseCause = j.desired.releaseCause(j.key.secret)
		facts.ContentDiffers = j.releaseChange() != nil
	}
	decided := decision.Decide(facts)
	j.logDecision(ctx, decided)
	return decided
}

// compareContent checks whether the Secret has the keys, labels and annotations that belong with its current token.
// It stores the result in the target's state, and does nothing if this version of the Secret was already compared.
func (j *targetJob) compareContent() {
	current := j.currentToken()
	if current == nil || j.desired.minter == nil || j.comparedSecret == j.secret {
		return
	}
	if j.desired.policy.RenewalCause(current, j.reconciler.clock.Now()) != rotation.Fresh {
		return // The token is about to be replaced, and that write also corrects the rest of the content.
	}
	content := j.desired.content(j.target, j.secret, *current)
	j.comparedSecret = j.secret
	j.contentDiffers = targets.Update(j.secret, j.desired.owner, content) != nil
	j.templateProblem = cmp.Or(content.TemplateProblems...)
	j.reserveProblem = content.ReserveProblem
}
