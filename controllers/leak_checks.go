package controllers

import (
	"cmp"
	"fmt"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/token"
)

// The checks in this file keep the API secret and the SOTT key out of targets when a user has misplaced one.
// The API key is not confidential: a token can contain it, and templates can use it. So an API secret that is
// stored as the API key would reach the pods, and so would one that is pasted into the spec.
// Package credstore catches the swaps that the credentials Secret shows. These checks need a target or the spec.

// checkAPIKey checks whether the stored API key may be written to a target that now contains the given token.
// It returns a problem if the key may really be the API secret. It returns awaitingVendor if the write must wait
// for the vendor to say whether it knows the key.
func (d *desiredState) checkAPIKey(current *token.Token) (_ *problem.Problem, awaitingVendor bool) {
	if d.minter == nil || d.verdict.KeyConfirmed {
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
	if d.verdict.KeyRefused {
		return d.verdict.Problem, false
	}
	return nil, d.verdict.KeyUnanswered
}

// findSecretInSpec returns a problem if the API secret or a SOTT key is in a part of the spec that reaches targets.
func findSecretInSpec(resource v1alpha1.Resource, tokenIssuer *issuer.Issuer, pair credentials.Pair) *problem.Problem {
	failure := findSecretIn(tokenIssuer.SpecSummary, "a field of the spec that goes into the token", pair)
	for i, target := range resource.Common().Targets {
		copiedText := fmt.Sprint(target.Name, target.Key, target.Templates, target.Labels, target.Annotations)
		failure = cmp.Or(failure, findSecretIn(copiedText, fmt.Sprintf("spec.targets[%d]", i), pair))
	}
	return failure
}

func findSecretIn(text, field string, pair credentials.Pair) *problem.Problem {
	const format = "%s is written out in %s, where pods would see it, so nothing is minted; " +
		"take it out of the spec, and reset the API secret with the vendor"
	switch {
	case pair.SecretAppearsIn(text):
		return problem.New(v1alpha1.ReasonCredentialsInvalid, problem.Spec, format, "The API secret", field)
	case pair.SottKeyAppearsIn(text):
		return problem.New(v1alpha1.ReasonCredentialsInvalid, problem.Spec, format, "A SOTT key", field)
	}
	return nil
}
