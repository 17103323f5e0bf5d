package controllers

import (
	"context"
	"sync"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/decode"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/internal/operator/credstore"
	"github.com/sott-operator/sott-operator/internal/operator/decision"
)

// A desiredState describes what a resource's targets should contain. Each job loads its own, from the resource,
// its credentials and the Namespaces.
type desiredState struct {
	// resource is nil if the resource has been deleted.
	resource v1alpha1.Resource
	// owner identifies the resource in the annotations and owner references of its targets.
	owner targets.Owner
	// plan lists the resource's targets, with namespace selectors resolved.
	plan    *targets.Plan
	consent targets.Consent
	// consentUnknown is true if the operator watches the whole cluster but cannot read Namespaces at the moment.
	consentUnknown bool
	// specUndecodable is true if the resource's spec cannot be decoded.
	specUndecodable bool

	// tokenSource is nil if no token can be minted, for example because the credentials are missing.
	tokenSource *tokenSource
	// problem explains why tokenSource is nil.
	problem *problem.Problem
	// policy decides when a token must be replaced.
	policy rotation.Policy
	// credentialsHistory records which values have been used as the API key and as the API secret.
	credentialsHistory *credentials.History
	// verdict is the result of checking the credentials with the vendor. It is zero without spec.verifyCredentials.
	verdict issuer.Verdict
	// retryCredentialsAt is when to read the credentials again after a failed read. Otherwise it is zero.
	retryCredentialsAt time.Time
}

// A desiredStateCache keeps the parts of a resource's desired state that are expensive to compute.
// The plan and the token source are stored with their inputs, and are computed again when those change.
type desiredStateCache struct {
	// mu guards all fields, because several jobs for one resource can run at the same time.
	mu                sync.Mutex
	credentialsSource *credstore.Source
	// verifier is nil for a kind whose vendor cannot check credentials.
	verifier issuer.Verifier

	plan       *targets.Plan
	planInputs planInputs

	tokenSource        *tokenSource
	tokenSourceProblem *problem.Problem
	tokenSourceInputs  tokenSourceInputs
}

// planInputs is everything that a plan is computed from.
type planInputs struct {
	spec specVersion
	// credentials is compared by address. Package credstore returns the same pointer until the Secret changes.
	credentials       *credentials.Credentials
	namespacesVersion int64
}

// tokenSourceInputs is everything that a token source is created from.
type tokenSourceInputs struct {
	spec specVersion
	// pair is the API key and API secret to mint with, or nil if there are none. It is compared by address.
	pair *credentials.Pair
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

// loadDesiredState returns the desired state of a resource, or nil if this replica must not work on the resource.
// A deleted resource has a desired state with no targets, so that its former targets are released.
//
// If the credentials Secret has changed, loadDesiredState blocks while it is read. If a check of the credentials
// with the vendor is due, that check is started in the background.
func (r *Reconciler) loadDesiredState(ctx context.Context, name types.NamespacedName) *desiredState {
	if !r.canWorkIn(name.Namespace) {
		return nil
	}
	cached := &r.states.getOrCreateResource(name).desiredStateCache
	cached.mu.Lock()
	defer cached.mu.Unlock()

	resource, _ := r.cache.Resource(name)
	desired := &desiredState{
		resource: resource,
		owner:    targets.Owner{Kind: r.resourceClient.Kind.Name(), NamespacedName: name},
		plan:     &targets.Plan{},
	}
	if resource == nil {
		return desired
	}
	if !r.scope.Selects(resource) {
		return nil // The resource does not match --watch-label-selector, so it belongs to another shard.
	}
	desired.owner.UID = resource.GetUID()
	desired.owner.Terminating = resource.GetDeletionTimestamp() != nil
	desired.problem = decode.Problem(resource)
	if desired.problem != nil {
		desired.specUndecodable = true
		return desired
	}

	if !cached.credentialsSource.Matches(resource) {
		cached.credentialsSource = r.credentials.Source(resource)
	}
	stored, retryAt := cached.credentialsSource.Get(ctx)
	desired.retryCredentialsAt = retryAt
	desired.credentialsHistory = &cached.credentialsSource.History
	r.setPlan(desired, cached, stored)

	checked := rejectSwappedCredentials(stored, desired.credentialsHistory, resource)
	r.setVerdict(desired, cached, checked)
	r.setTokenSource(desired, cached, checked)
	desired.policy = rotationPolicy(desired)
	return desired
}

// setPlan fills in which Secrets are targets, and the consent that this depends on.
func (r *Reconciler) setPlan(desired *desiredState, cached *desiredStateCache, stored *credentials.Credentials) {
	inputs := planInputs{
		spec:              specVersionOf(desired.resource),
		credentials:       stored,
		namespacesVersion: r.cache.NamespacesVersion(),
	}
	desired.consent = targets.Consent{Resource: desired.resource, Credentials: stored, Namespaces: r.cache.Namespaces()}
	watchesWholeCluster := len(r.scope.Namespaces) == 0
	desired.consentUnknown = watchesWholeCluster && desired.consent.Namespaces == nil
	if inputs != cached.planInputs {
		cached.plan = targets.Resolve(desired.consent)
		cached.planInputs = inputs
	}
	desired.plan = cached.plan
}

// setVerdict fills in the vendor's latest answer about the credentials. It does not wait for the vendor.
// When a new answer arrives, the verifier queues the resource again.
func (r *Reconciler) setVerdict(desired *desiredState, cached *desiredStateCache, stored *credentials.Credentials) {
	kind, canVerify := r.resourceClient.Kind.(issuer.VerifiableKind)
	if !canVerify {
		return
	}
	if cached.verifier == nil {
		name := desired.owner.NamespacedName
		cached.verifier = kind.Verifier(func() { r.enqueueResource(name) })
	}
	desired.verdict = cached.verifier.Verify(desired.resource, stored, r.clock.Now())
}

// setTokenSource fills in the token source, or the problem that prevents minting. The verdict must be set first.
func (r *Reconciler) setTokenSource(desired *desiredState, cached *desiredStateCache, stored *credentials.Credentials) {
	// During a hold, the vendor has not accepted the stored API secret yet, and the verdict has the previous one.
	pair := desired.verdict.FallbackCredentials
	if pair == nil && stored.Problem == nil {
		pair = &stored.Pair
	}

	inputs := tokenSourceInputs{spec: specVersionOf(desired.resource), pair: pair}
	if inputs != cached.tokenSourceInputs {
		if inputs.spec == cached.tokenSourceInputs.spec {
			// Only the credentials have changed. That can happen without a watch event, for example when a
			// failed read is retried and succeeds, so the resource's other targets have to be queued here.
			r.enqueueResource(desired.owner.NamespacedName)
		}
		// Derived keys are cached only while an issuer refers to them. The old source is still referenced
		// while the new one is created, so a key that both of them need is not derived again.
		old := cached.tokenSource
		cached.tokenSource, cached.tokenSourceProblem = r.newTokenSource(desired.resource, pair)
		cached.tokenSource.inheritFailure(old)
		cached.tokenSourceInputs = inputs
	}

	desired.tokenSource = cached.tokenSource
	desired.problem = cached.tokenSourceProblem
	if pair == nil {
		desired.problem = stored.Problem
	}
}

// rotationPolicy returns the policy that decides when the resource's tokens are replaced.
// Without a token source the policy has no key for the seal, so it cannot recognise any token.
func rotationPolicy(desired *desiredState) rotation.Policy {
	policy := rotation.Policy{
		Sealer:           token.Sealer{Owner: desired.owner.String()},
		RenewBefore:      rotation.Margin(desired.resource),
		RenewRequestHash: renewRequestOf(desired.resource),
	}
	if desired.tokenSource != nil {
		policy.Sealer.Key = desired.tokenSource.issuer.SealKey
		policy.SpecHash = token.Digest(desired.tokenSource.issuer.SpecSummary)
	}
	return policy
}

// renewRequestOf returns a digest of the annotation that a user sets to request a renewal, or "" if it is not set.
func renewRequestOf(resource v1alpha1.Resource) string {
	return token.Digest(resource.GetAnnotations()[v1alpha1.RenewRequestedAnnotation])
}

// close stops the checks of the credentials with the vendor.
func (c *desiredStateCache) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.verifier != nil {
		c.verifier.Close()
	}
}

// releaseCause returns why a Secret that is not in the plan must be released.
// It returns [decision.NoCause] if the Secret must be left as it is.
func (d *desiredState) releaseCause(secret types.NamespacedName) decision.Cause {
	inOtherNamespace := secret.Namespace != d.owner.Namespace
	switch {
	case d.resource == nil:
		return decision.ResourceDeleted
	case d.specUndecodable, d.consentUnknown && inOtherNamespace:
		// The operator cannot tell whether the Secret is still a target.
		return decision.NoCause
	case d.consent.Refusal(secret.Namespace) != "":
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
	tokenIssuer := d.tokenSource.issuer
	if tokenIssuer.Reserve == nil {
		return target.Content(current, minted, tokenIssuer.Fields, nil)
	}
	return target.Content(current, minted, tokenIssuer.Fields, tokenIssuer.Reserve(minted))
}

// targetInputs is the part of a desired state that applies to one target. Two values can be compared with ==
// to tell whether the target's desired state has changed.
type targetInputs struct {
	spec specVersion
	// tokenSource is compared by address. It is replaced when the spec or the credentials change.
	tokenSource  *tokenSource
	renewRequest string
	// specIndex is the index of the target's entry in spec.targets.
	specIndex int
	// inPlan is false for a Secret that is no longer a target.
	inPlan bool
	// optional is true if the target is in a selected namespace that is being deleted.
	optional bool
}

// inputsFor returns the part of the desired state that applies to one target.
func (d *desiredState) inputsFor(target targets.Target) targetInputs {
	return targetInputs{
		spec:         specVersionOf(d.resource),
		tokenSource:  d.tokenSource,
		renewRequest: d.policy.RenewRequestHash,
		specIndex:    target.Index,
		inPlan:       target.Spec != nil,
		optional:     target.NamespaceTerminating,
	}
}
