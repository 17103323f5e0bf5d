package controllers

import (
	"cmp"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/decode"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/permission"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/internal/operator/credstore"
	"github.com/sott-operator/sott-operator/internal/operator/decision"
	"github.com/sott-operator/sott-operator/pkg/reserve"
)

// A desiredState describes what a resource's targets should contain. [workOutDesiredState] computes it.
type desiredState struct {
	// resource is nil if the resource has been deleted. For a resource that names a source, it has the effective spec:
	// with the source's settings, and cut to the limits of the grant.
	resource v1alpha1.Resource
	// version identifies that spec.
	version effectiveVersion
	// owner identifies the resource in the annotations and owner references of its targets.
	owner targets.Owner
	// permissions are the facts that decide which namespaces may have the token.
	permissions permission.Facts
	// specUndecodable is true if the resource's spec cannot be decoded.
	specUndecodable bool

	// grant is the source's answer for the resource's namespace. It is zero for a resource without a source.
	grant permission.Answer
	// excess is set if the spec asks for more than the grant's limits.
	excess *problem.Problem
	// withdrawn is set if the source refuses the resource, which may never have had a grant.
	withdrawn *withdrawnGrant

	// verdict says which key mints the tokens and why, and what the vendor has said about the credentials.
	verdict credstore.Verdict
	// retryCredentialsAt is when to read the credentials again after a failed read. Otherwise it is zero.
	retryCredentialsAt time.Time
	// since is when this replica first had this spec and these credentials. [Reconciler.readDesiredState] sets it.
	since time.Time
	// policy decides when a token must be replaced.
	policy rotation.Policy

	reusable
}

// reusable has the parts of a desired state that are expensive to compute, each with the versions of its inputs.
// The next desired state takes over a part if those versions are still the same.
type reusable struct {
	// plan lists the resource's targets, with namespace selectors resolved.
	plan        *targets.Plan
	planVersion planVersion

	// minter is nil if no token can be minted, for example because the credentials are missing.
	minter *tokenMinter
	// minterProblem explains a nil minter, unless the cause is that the verdict has no key.
	minterProblem  *problem.Problem
	mintingVersion mintingVersion
}

// A planVersion identifies everything that a plan is computed from.
type planVersion struct {
	spec       specVersion
	export     permission.Export
	source     specVersion
	namespaces int64
}

// A mintingVersion identifies everything that a minter is created from.
type mintingVersion struct {
	spec effectiveVersion
	// key is the version of the key that mints, or zero if there is none.
	key int64
	// source is the version of the source, which may have moved to another Secret with the same key.
	source specVersion
}

// An effectiveVersion changes with a resource's spec, and with everything that its source can change in that spec.
type effectiveVersion struct {
	specVersion
	settings          issuer.Settings
	validity, reserve time.Duration
}

// A specVersion changes whenever a resource's spec changes, or the resource is replaced by one of the same name.
type specVersion struct {
	uid        types.UID
	generation int64
}

// specVersionOf returns the version of a resource's spec, or the zero version for a nil resource.
func specVersionOf(resource v1alpha1.Resource) specVersion {
	if resource == nil {
		return specVersion{}
	}
	return specVersion{uid: resource.GetUID(), generation: resource.GetGeneration()}
}

// workOutDesiredState computes a desired state. It sends no requests, starts nothing and changes none of its arguments.
// A deleted resource has a desired state with no targets, so that its former targets are released.
func workOutDesiredState(in inputs, last reusable) *desiredState {
	desired := &desiredState{
		resource: in.resource,
		owner:    targets.Owner{Kind: in.kind.Name(), NamespacedName: in.name},
		reusable: reusable{plan: &targets.Plan{}},
	}
	if in.resource == nil {
		return desired
	}
	desired.owner.UID = in.resource.GetUID()
	desired.owner.Terminating = in.resource.GetDeletionTimestamp() != nil
	desired.minterProblem = decode.Problem(in.resource)
	if desired.minterProblem != nil {
		desired.specUndecodable = true
		return desired
	}

	desired.permissions = permission.Facts{
		Resource:   in.resource,
		Export:     in.export,
		Source:     in.source,
		Namespaces: in.namespaces,
	}
	if in.resource.Common().SourceRef != nil {
		desired.applyGrant(in)
	} else {
		desired.verdict = in.credentials.Judge(credstore.ClaimOf(in.resource).Use)
		desired.retryCredentialsAt = in.credentials.RetryAt
	}
	desired.version = effectiveVersion{
		specVersion: specVersionOf(in.resource),
		settings:    issuer.SettingsOf(desired.resource),
		validity:    desired.resource.Validity(),
		reserve:     rotation.Reserve(desired.resource),
	}

	desired.reusable = last
	desired.planVersion = planVersion{
		spec:       desired.version.specVersion,
		export:     in.export,
		source:     sourceVersionOf(in.source),
		namespaces: in.namespacesVersion,
	}
	if desired.planVersion != last.planVersion {
		desired.plan = targets.Resolve(desired.permissions)
	}
	desired.mintingVersion = mintingVersion{
		spec:   desired.version,
		key:    desired.verdict.KeyVersion(),
		source: desired.planVersion.source,
	}
	if desired.mintingVersion != last.mintingVersion {
		creds := desired.verdict.Credentials
		desired.minter, desired.minterProblem = newTokenMinter(in.kind, desired.resource, creds)
		if in.source != nil && desired.minterProblem != nil {
			if ofSource := in.kind.CheckCredentials(creds); ofSource != nil {
				desired.minterProblem = desired.sourceNotReady(ofSource.Reason)
			}
		}
		desired.minter.inheritFailure(last.minter)
	}
	desired.policy = rotationPolicy(desired)
	return desired
}

// problem returns what is wrong with the resource as a whole, or nil.
func (d *desiredState) problem() *problem.Problem {
	return cmp.Or(d.minterProblem, d.verdict.Problem)
}

// rotationPolicy returns the policy that decides when the resource's tokens are replaced.
// Without a minter the policy has no key for the seal, so it cannot recognise any token.
func rotationPolicy(desired *desiredState) rotation.Policy {
	policy := rotation.Policy{
		Sealer:           token.Sealer{Owner: desired.owner.String()},
		RenewBefore:      rotation.Margin(desired.resource),
		RenewRequestHash: renewRequestOf(desired.resource),
	}
	if desired.minter != nil {
		policy.Sealer.Key = desired.minter.issuer.SealKey
		policy.SpecHash = token.Digest(desired.minter.issuer.SpecSummary)
	}
	return policy
}

// renewRequestOf returns a digest of the annotation that a user sets to request a renewal, or "" if it is not set.
func renewRequestOf(resource v1alpha1.Resource) string {
	return token.Digest(resource.GetAnnotations()[v1alpha1.RenewRequestedAnnotation])
}

// releaseCause returns why a Secret that is not in the plan must be released.
// It returns [decision.NoCause] if the Secret must be left as it is, unless [desiredState.lostGrant] says otherwise.
func (d *desiredState) releaseCause(secret types.NamespacedName) decision.Cause {
	inOtherNamespace := secret.Namespace != d.owner.Namespace
	switch {
	case d.resource == nil:
		return decision.ResourceDeleted
	case d.specUndecodable:
		// The operator cannot tell whether the Secret is still a target.
		return decision.NoCause
	case inOtherNamespace && permission.Check(d.permissions, secret.Namespace).Verdict == permission.No:
		return decision.ConsentWithdrawn
	case d.plan.Wants(secret):
		// The spec still names the Secret, although it cannot be written at the moment.
		return decision.NoCause
	case d.resource.Common().Suspend:
		// A suspended resource creates no Secrets. If a target was renamed, releasing the old one would leave none.
		return decision.NoCause
	}
	return decision.TargetDropped
}

// content returns everything that a target should contain along with the given token, including any reserve.
func (d *desiredState) content(target targets.Target, current *targets.Secret, minted token.Token) targets.Content {
	tokenIssuer := d.minter.issuer
	var reserveTokens []reserve.Entry
	if tokenIssuer.Reserve != nil {
		reserveTokens = tokenIssuer.Reserve(minted)
	}
	content := target.Content(current, minted, tokenIssuer.Fields, reserveTokens)
	content.Source = d.recordedSource(tokenIssuer.SealKey)
	return content
}

// targetInputs is the part of a desired state that applies to one target. Two values can be compared with ==
// to tell whether the target's desired state has changed.
type targetInputs struct {
	mintingVersion
	renewRequest string
	// specIndex is the index of the target's entry in spec.targets.
	specIndex int
	// inPlan is false for a Secret that is no longer a target.
	inPlan bool
	// optional is true if the target is in a selected namespace that is being deleted.
	optional bool
	// withheld is true if the target must not be written for want of permission.
	withheld bool
	// grant is the source's verdict.
	grant permission.Verdict
}

// inputsFor returns the part of the desired state that applies to one target.
func (d *desiredState) inputsFor(target targets.Target) targetInputs {
	return targetInputs{
		mintingVersion: d.mintingVersion,
		renewRequest:   d.policy.RenewRequestHash,
		specIndex:      target.Index,
		inPlan:         target.Spec != nil,
		optional:       target.NamespaceTerminating,
		withheld:       target.Withheld != nil,
		grant:          d.grant.Verdict,
	}
}
