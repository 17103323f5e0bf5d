package controllers

import (
	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/token"
)

// The check in this file keeps the API secret out of targets when a user has stored it as the API key.
// The API key is not confidential: a token can contain it, and templates can use it. So such a secret would
// reach the pods. Package credstore catches the swaps that the credentials Secret shows. This check needs a target.

// checkAPIKey checks whether the stored API key may be written to a target that now contains the given token.
// It returns a problem if the key may really be the API secret. The result unanswered is true if the write must wait
// for the vendor to say whether it knows the key.
func (d *desiredState) checkAPIKey(current *token.Token) (_ *problem.Problem, unanswered bool) {
	if d.minter == nil || d.verdict.APIKeyConfirmed {
		return nil, false
	}
	keyIsInStatus := d.resource.TokenStatus().APIKeyDigest == d.minter.apiKeyDigest
	keyIsInTarget := current != nil && d.policy.Sealer.Verify(*current)
	if keyIsInStatus || keyIsInTarget {
		return nil, false // The pods already have this key, so writing it again reveals nothing.
	}
	// The target's token can show a swap even when the status is empty, as it is after a restore from a backup.
	mintedWithKeyAsSecret := d.minter.issuer.MintedWithKeyAsSecret
	swapped := current != nil && mintedWithKeyAsSecret != nil && mintedWithKeyAsSecret(*current)
	if d.permissions.Source != nil {
		// A consumer's status is no evidence for the source's keeper, so it is looked at here.
		secretWasKey := d.resource.TokenStatus().APIKeyDigest == d.verdict.Credentials.SecretDigest()
		if swapped || secretWasKey {
			return d.sourceNotReady(v1alpha1.ReasonCredentialsInvalid), false
		}
	} else if swapped {
		return credentials.SwappedProblem(d.resource.Common().CredentialsRef), false
	}
	if d.verdict.APIKeyRefused {
		return d.verdict.Problem, false
	}
	return nil, d.verdict.APIKeyUnanswered
}
