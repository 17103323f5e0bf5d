package controllers

import (
	"fmt"

	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/permission"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/redact"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/internal/operator/credstore"
)

// A consumer is a resource that names a source. This file has the parts of its desired state that come from the source.
// They are pure. Nothing that they put into a message may name the source's Secret, its keys or another consumer.

// applyGrant fills in the answer of the source's grants. If that is yes, it also fills in the effective spec and the
// key that mints. Otherwise the verdict has no key, so nothing can be minted.
func (d *desiredState) applyGrant(in inputs) {
	d.grant = permission.Check(d.permissions, in.name.Namespace)
	if d.grant.Verdict != permission.Yes {
		d.verdict.Problem = problem.New(d.grant.Reason, problem.Change, "%s", d.grant.Why)
		if d.grant.Verdict == permission.No {
			d.withdrawn = &withdrawnGrant{inputs: in}
		}
		return
	}
	d.resource = permission.Effective(in.resource, in.source, d.grant.Limits)
	d.excess = permission.Excess(in.resource, d.grant.Limits)
	d.retryCredentialsAt = in.credentials.RetryAt

	// The source's own notes and settings count, with the consumer's tolerance of the clock.
	sourceUse := credstore.ClaimOfSource(in.source).Use
	use := sourceUse
	use.Settings = issuer.SettingsOf(d.resource)
	d.verdict = in.credentials.Judge(use)
	d.verdict.Credentials.Origin = fmt.Sprintf("TokenSource %q", d.sourceName())
	d.verdict.Condition = nil
	d.verdict.RefusalDigest = ""
	d.verdict.APISecretUnused = false
	if d.verdict.Problem == nil {
		return
	}
	if ofSource := in.credentials.Judge(sourceUse).Problem; ofSource != nil {
		d.verdict.Problem = d.sourceNotReady(ofSource.Reason)
		d.verdict.Problem.TokensRefused = ofSource.TokensRefused
		return
	}
	// Only the tolerance of the clock can make the two verdicts differ.
	d.verdict.Problem = problem.New(v1alpha1.ReasonCredentialsRejected, problem.Change,
		"The operator's clock is too far from the vendor's for these tokens; "+
			"raise spec.backdate and spec.renewBefore, "+
			"or ask the team of namespace %q to give the source the issuer ServerTime", d.sourceName().Namespace)
	d.verdict.Problem.TokensRefused = true
}

// sourceName returns the name of the resource's source. It is zero if the resource has none.
func (d *desiredState) sourceName() types.NamespacedName {
	name, _ := permission.SourceOf(d.resource)
	return name
}

// recordedSource returns what a target's record says about the source, if its token has this seal key.
// It is zero if the resource has no source.
func (d *desiredState) recordedSource(sealKey redact.Text) targets.Source {
	if d.permissions.Source == nil {
		return targets.Source{}
	}
	name := d.sourceName().String()
	return targets.Source{Name: name, UID: d.permissions.Source.UID, Proof: token.Digest(sealKey.Reveal() + " " + name)}
}

// sourceNotReady returns the consumer's problem for a source whose credentials have a problem with this reason.
func (d *desiredState) sourceNotReady(reason string) *problem.Problem {
	source := d.sourceName()
	return problem.New(v1alpha1.ReasonSourceNotReady, problem.Change,
		"TokenSource %q is not Ready, with the reason %s; ask the team of namespace %q to run `sott doctor`",
		source, reason, source.Namespace)
}

// A withdrawnGrant has the inputs of a consumer that its source refuses. They serve only to recognise the tokens that
// came from that source.
type withdrawnGrant struct{ inputs }

// lostGrant reports whether a Secret holds a token from the source that now refuses the resource. Only such a token is
// released, so that pointing a working resource at the wrong source loses nothing.
//
// The name in the record is not enough. Anyone could write one there, and learn from the release that the source
// exists. So the record must have the source's UID, or else a proof that was made with the source's credentials, which
// still matches if the source was deleted and created again.
func (d *desiredState) lostGrant(secret *targets.Secret) bool {
	if d.withdrawn == nil || !secret.OwnedBy(d.owner) || secret.Source().Name != d.sourceName().String() {
		return false
	}
	if secret.Source().UID == d.permissions.Source.UID {
		return true
	}
	in := d.withdrawn
	creds := in.credentials.Judge(credstore.ClaimOfSource(in.source).Use).Credentials
	if creds.MintingKey == nil {
		return false
	}
	tokenIssuer, failure := in.kind.Issuer(in.resource, creds)
	return failure == nil && secret.Source().Proof == d.recordedSource(tokenIssuer.SealKey).Proof
}
