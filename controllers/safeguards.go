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

// This file keeps the API secret out of targets. The API key is in every token and in the
// scope of templates, so a secret that is stored in the key's place would reach the pods.

// unlessSwapped returns the stored credentials, or a stand-in with a problem if their values have changed places.
func unlessSwapped(
	stored *credentials.Credentials, history *credentials.History, resource v1alpha1.Resource,
) *credentials.Credentials {
	refused := &credentials.Credentials{Found: true, ExportTo: stored.ExportTo}
	switch {
	case stored.LooksSwapped(history, resource.TokenStatus().APIKeyDigest):
		refused.Problem = credentials.Swapped(resource.Common().CredentialsRef)
	case stored.KeyContradicted():
		refused.Problem = credentials.Contradicted(resource.Common().CredentialsRef)
	default:
		return stored
	}
	return refused
}

// keyObjection says why a target must not be given a token with the API key that is stored, or is nil.
// Wait says that the vendor is about to say whether it knows that key.
func (g *goal) keyObjection(held *token.Token) (_ *problem.Problem, wait bool) {
	if g.tokens == nil || g.consent.Credentials.KeyConfirmed() {
		return nil, false
	}
	inUse := g.resource.TokenStatus().APIKeyDigest == g.tokens.keyDigest
	if inUse || held != nil && g.policy.Sealer.Intact(*held) {
		return nil, false // Pods have this key already.
	}
	// The target is evidence also when the status is not, as after a restore.
	mintedWithKey := g.tokens.issuer.MintedWithKeyAsSecret
	if held != nil && mintedWithKey != nil && mintedWithKey(*held) {
		return credentials.Swapped(g.resource.Common().CredentialsRef), false
	}
	if g.verdict.KeyRefused {
		return g.verdict.Problem, false
	}
	return nil, g.verdict.KeyUnanswered
}

// secretInSpec finds an API secret that was pasted into a part of the spec that is copied to the targets.
func secretInSpec(resource v1alpha1.Resource, made *issuer.Issuer, pair credentials.Pair) *problem.Problem {
	secret := pair.APISecret.Reveal()
	if len(secret) < credentials.ShortestSecret {
		return nil
	}
	field := ""
	if strings.Contains(made.Shape, secret) {
		field = "a field of the spec that goes into the token"
	}
	for i, target := range resource.Common().Targets {
		copied := fmt.Sprint(target.Name, target.Key, target.Templates, target.Labels, target.Annotations)
		if strings.Contains(copied, secret) {
			field = fmt.Sprintf("spec.targets[%d]", i)
		}
	}
	if field == "" {
		return nil
	}
	return problem.New(v1alpha1.ReasonCredentialsInvalid, problem.Spec,
		"The API secret is written out in %s, where pods would see it, so nothing is minted; "+
			"take it out of the spec, and reset it with the vendor", field)
}
