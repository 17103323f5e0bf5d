package controllers

import (
	"cmp"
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

// A goal is what a resource and its credentials ask of the resource's Secrets at one moment.
type goal struct {
	// resource is nil if it has been deleted.
	resource v1alpha1.Resource
	owner    targets.Owner
	// plan has the Secrets that are to hold the token.
	plan    *targets.Plan
	consent targets.Consent
	// consentUnknown says that the Namespaces, and so their consent, cannot be read just now.
	consentUnknown bool
	// unreadable says that the spec cannot be decoded.
	unreadable bool

	// tokens is nil without usable credentials, and problem then says why.
	tokens  *tokenSource
	problem *problem.Problem
	policy  rotation.Policy
	// history learns which credentials have been in use.
	history *credentials.History
	// verdict is the vendor's word on the credentials, with spec.verifyCredentials.
	verdict issuer.Verdict
	// retryAt is when to read the credentials again, if the last read failed.
	retryAt time.Time
}

// goalParts are the parts of a goal that are costly to make, each with what it was made from.
type goalParts struct {
	mu     sync.Mutex
	source *credstore.Source
	// verifier is nil for a kind whose vendor cannot be asked about credentials.
	verifier issuer.Verifier

	plan     *targets.Plan
	planFrom planInputs

	tokens     *tokenSource
	problem    *problem.Problem
	tokensFrom issuerInputs
}

type planInputs struct {
	spec        specVersion
	credentials *credentials.Credentials
	namespaces  int64
}

type issuerInputs struct {
	spec specVersion
	pair *credentials.Pair
}

// A specVersion changes whenever a resource's spec does, or the resource is replaced by another of the same name.
type specVersion struct {
	uid        types.UID
	generation int64
}

func specVersionOf(resource v1alpha1.Resource) specVersion {
	if resource == nil {
		return specVersion{}
	}
	return specVersion{resource.GetUID(), resource.GetGeneration()}
}

// loadGoal returns a resource's goal. It waits for the API server if the credentials have changed, and has the
// vendor asked about them when that is due. It returns nil if the resource is not this replica's to work on.
// A resource that has been deleted still has a goal, which is to release its Secrets.
func (r *Reconciler) loadGoal(ctx context.Context, name types.NamespacedName) *goal {
	if !r.worksIn(name.Namespace) {
		return nil
	}
	parts := &r.memory.resource(name).goalParts
	parts.mu.Lock()
	defer parts.mu.Unlock()

	resource, _ := r.cache.Resource(name)
	g := &goal{resource: resource, plan: &targets.Plan{}}
	g.owner = targets.Owner{Kind: r.api.Kind.Name(), NamespacedName: name}
	if resource == nil {
		return g
	}
	if !r.scope.Selects(resource) {
		return nil // It belongs to another shard.
	}
	g.owner.UID = resource.GetUID()
	g.owner.Terminating = resource.GetDeletionTimestamp() != nil
	g.problem = decode.Problem(resource)
	if g.problem != nil {
		g.unreadable = true
		return g
	}

	if !parts.source.Serves(resource) {
		parts.source = r.credentials.Source(resource)
	}
	var stored *credentials.Credentials
	stored, g.retryAt = parts.source.Get(ctx)
	r.addPlan(g, parts, stored)
	g.history = &parts.source.History
	r.addIssuer(g, parts, unlessSwapped(stored, g.history, resource))
	return g
}

func (r *Reconciler) addPlan(g *goal, parts *goalParts, stored *credentials.Credentials) {
	inputs := planInputs{specVersionOf(g.resource), stored, r.cache.NamespacesVersion()}
	g.consent = targets.Consent{Resource: g.resource, Credentials: stored, Namespaces: r.cache.Namespaces()}
	g.consentUnknown = g.consent.Namespaces == nil && len(r.scope.Namespaces) == 0
	if inputs != parts.planFrom {
		parts.plan, parts.planFrom = targets.Resolve(g.consent), inputs
	}
	g.plan = parts.plan
}

func (r *Reconciler) addIssuer(g *goal, parts *goalParts, stored *credentials.Credentials) {
	name := g.owner.NamespacedName
	verifying, canVerify := r.api.Kind.(issuer.Verifying)
	if canVerify {
		if parts.verifier == nil {
			parts.verifier = verifying.Verifier(func() { r.wake(name) })
		}
		g.verdict = parts.verifier.Verify(g.resource, stored, r.clock.Now())
	}

	inputs := issuerInputs{spec: specVersionOf(g.resource), pair: g.verdict.Instead}
	if stored.Problem == nil {
		inputs.pair = cmp.Or(inputs.pair, &stored.Pair)
	}
	if inputs != parts.tokensFrom {
		if inputs.spec == parts.tokensFrom.spec {
			r.wake(name) // The credentials in use can change with no watch event, as when a retried read succeeds.
		}
		// The old issuer is still held here, so a key that both need is not derived again.
		old := parts.tokens
		parts.tokens, parts.problem = r.newTokenSource(g.resource, inputs.pair)
		parts.tokens.inheritFailure(old)
		parts.tokensFrom = inputs
	}
	g.tokens, g.problem = parts.tokens, parts.problem
	if inputs.pair == nil {
		g.problem = stored.Problem
	}

	g.policy = rotation.Policy{
		Sealer:      token.Sealer{Owner: g.owner.String()},
		RenewBefore: rotation.Margin(g.resource),
		Request:     renewRequestOf(g.resource),
	}
	if g.tokens != nil {
		g.policy.Sealer.Key = g.tokens.issuer.SealKey
		g.policy.Shape = token.Digest(g.tokens.issuer.Shape)
	}
}

func renewRequestOf(resource v1alpha1.Resource) string {
	return token.Digest(resource.GetAnnotations()[v1alpha1.RenewRequestedAnnotation])
}

func (p *goalParts) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.verifier != nil {
		p.verifier.Close()
	}
}

// whyRelease says why a Secret that is not in the plan must be released.
// It returns [decision.NoCause] if the Secret is to be left as it is.
func (g *goal) whyRelease(secret types.NamespacedName) decision.Cause {
	switch {
	case g.resource == nil:
		return decision.ResourceDeleted
	case g.unreadable, g.consentUnknown && secret.Namespace != g.owner.Namespace:
		return decision.NoCause
	case g.consent.Refusal(secret.Namespace) != "":
		return decision.ConsentWithdrawn
	case g.plan.Wants(secret):
		return decision.NoCause
	case g.resource.Common().Suspend:
		return decision.NoCause // A suspended resource gets no new Secret for a dropped one, so it keeps those.
	}
	return decision.TargetDropped
}

// content returns what a target should hold with this token.
func (g *goal) content(wanted targets.Target, current *targets.Secret, minted token.Token) targets.Content {
	from := g.tokens.issuer
	if from.Reserve == nil {
		return wanted.Content(current, minted, from.Fields, nil)
	}
	return wanted.Content(current, minted, from.Fields, from.Reserve(minted))
}

// An assignment is all that a goal asks of one target, in a form that can be compared.
type assignment struct {
	spec specVersion
	// tokens is replaced when the spec or the credentials change.
	tokens       *tokenSource
	renewRequest string
	// entry is the target's place in spec.targets.
	entry            int
	wanted, optional bool
}

func (g *goal) assignment(target targets.Target) assignment {
	return assignment{
		spec:         specVersionOf(g.resource),
		tokens:       g.tokens,
		renewRequest: g.policy.Request,
		entry:        target.Index,
		wanted:       target.Spec != nil,
		optional:     target.Leaving,
	}
}
