package controllers

import (
	"fmt"
	"strings"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/token"
)

// The checks in this file keep the API secret out of targets when a user has put it in the wrong place.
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

// findAPISecretInSpec returns a problem if the API secret appears in a part of the spec that is copied to targets.
func findAPISecretInSpec(
	resource v1alpha1.Resource, tokenIssuer *issuer.Issuer, pair credentials.Pair,
) *problem.Problem {
	apiSecret := pair.APISecret.Reveal()
	if len(apiSecret) < credentials.MinSecretLength {
		return nil // Such a short value could appear in the spec by coincidence.
	}
	foundIn := ""
	if strings.Contains(tokenIssuer.SpecSummary, apiSecret) {
		foundIn = "a field of the spec that goes into the token"
	}
	for i, target := range resource.Common().Targets {
		copiedText := fmt.Sprint(target.Name, target.Key, target.Templates, target.Labels, target.Annotations)
		if strings.Contains(copiedText, apiSecret) {
			foundIn = fmt.Sprintf("spec.targets[%d]", i)
		}
	}
	if foundIn == "" {
		return nil
	}
	return problem.New(v1alpha1.ReasonCredentialsInvalid, problem.Spec,
		"The API secret is written out in %s, where pods would see it, so nothing is minted; "+
			"take it out of the spec, and reset it with the vendor", foundIn)
}
