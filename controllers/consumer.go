package controllers

import (
	"fmt"

	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/permission"
	"github.com/sott-operator/sott-operator/internal/core/problem"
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
	if d.verdict.Problem == nil {
		return
	}
	if ofSource := in.credentials.Judge(sourceUse).Problem; ofSource != nil {
		d.verdict.Problem = d.sourceNotReady(ofSource.Reason)
		return
	}
	// Only the tolerance of the clock can make the two verdicts differ.
	d.verdict.Problem = problem.New(v1alpha1.ReasonCredentialsRejected, problem.Change,
		"The operator's clock is too far from the vendor's for these tokens; raise spec.backdate and spec.renewBefore, "+
			"or ask the team of namespace %q to give the source the issuer ServerTime", d.sourceName().Namespace)
}

// sourceName returns the name of the resource's source. It is zero if the resource has none.
func (d *desiredState) sourceName() types.NamespacedName {
	name, _ := permission.SourceOf(d.resource)
	return name
}

// recordedSource returns what a target's record says about the source. It is zero if there is none.
func (d *desiredState) recordedSource() targets.Source {
	if d.permissions.Source == nil {
		return targets.Source{}
	}
	return targets.Source{Name: d.sourceName().String(), UID: d.permissions.Source.UID}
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
// The name in the record is not enough. Anyone could write one there, and learn from the release that the source exists.
// The proof is the source's UID, or else the seal, which still matches if the source was deleted and created again.
func (d *desiredState) lostGrant(secret *targets.Secret) bool {
	if d.withdrawn == nil || !secret.OwnedBy(d.owner) || secret.Source().Name != d.recordedSource().Name {
		return false
	}
	return secret.Source() == d.recordedSource() || d.withdrawn.sealed(secret.Token, d.owner)
}

// sealed reports whether a token, which may be nil, was sealed for the owner with the source's credentials.
func (w *withdrawnGrant) sealed(current *token.Token, owner targets.Owner) bool {
	creds := w.credentials.Judge(credstore.ClaimOfSource(w.source).Use).Credentials
	if current == nil || creds.MintingKey == nil {
		return false
	}
	tokenIssuer, failure := w.kind.Issuer(w.resource, creds)
	return failure == nil && token.Sealer{Key: tokenIssuer.SealKey, Owner: owner.String()}.Verify(*current)
}
