package controllers

import (
	"cmp"
	"context"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/backoff"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/decode"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/internal/operator/delivery"
)

// gather works out what a resource asks of its Secrets. The goal is nil while
// its credentials are being read, and retryAt is when to try those again.
func (r *Reconciler) gather(resource v1alpha1.Resource, state *state) (_ *delivery.Goal, retryAt time.Time) {
	name := client.ObjectKeyFromObject(resource)
	goal := &delivery.Goal{
		Owner:     targets.Owner{Kind: r.api.Kind.Name(), NamespacedName: name, UID: resource.GetUID(), Terminating: resource.GetDeletionTimestamp() != nil},
		Suspended: resource.Common().Suspend,
		Confirm: func(ctx context.Context) (bool, error) {
			current, err := r.api.Get(ctx, name)
			return err == nil && revisionOf(current) == revisionOf(resource), client.IgnoreNotFound(err)
		},
	}
	if unreadable := decode.Problem(resource); unreadable != nil {
		state.setIssuer(nil, unreadable)
		state.verdict = issuer.Verdict{}
		goal.Plan, goal.Keep = &targets.Plan{}, func(types.NamespacedName) bool { return true }
		return goal, time.Time{}
	}
	if expiresAt := resource.TokenStatus().ExpiresAt; expiresAt != nil {
		goal.ExpiresAt = expiresAt.Time
	}
	state.caller.Timeout = backoff.Timeout(rotation.Margin(resource))
	loaded, retryAt := state.credentials.Load(r.credentials, &state.caller, resource, goal.ExpiresAt)
	if loaded == nil {
		return nil, retryAt
	}
	r.loadIssuer(resource, loaded, state)
	goal.Issuer, goal.Policy = state.issuer, rotation.Policy{
		Sealer:      token.Sealer{Owner: goal.Owner.String()},
		RenewBefore: rotation.Margin(resource),
		Request:     token.Digest(resource.GetAnnotations()[v1alpha1.RenewRequestedAnnotation]),
	}
	if goal.Issuer != nil {
		goal.Policy.Sealer.Key, goal.Policy.Shape = goal.Issuer.SealKey, token.Digest(goal.Issuer.Shape)
	}

	consent := targets.Consent{Resource: resource, Credentials: loaded, Namespaces: r.cache.Namespaces()}
	goal.Plan = targets.Resolve(consent)
	goal.Keep = func(secret types.NamespacedName) bool {
		if consentUnknown := consent.Namespaces == nil && len(r.scope.Namespaces) == 0; consentUnknown && secret.Namespace != name.Namespace {
			return true
		}
		// A suspended resource gets no new Secret for a dropped one, so it keeps those.
		return (goal.Plan.Wants(secret) || goal.Suspended) && consent.Refusal(secret.Namespace) == ""
	}
	return goal, retryAt
}

func (r *Reconciler) loadIssuer(resource v1alpha1.Resource, loaded *credentials.Credentials, state *state) {
	pair := &loaded.Pair
	if loaded.Problem != nil {
		pair = nil
	}
	if state.verifier != nil {
		state.verdict = state.verifier.Verify(resource, loaded, r.scheduler.Now())
	}
	switch pair = cmp.Or(state.verdict.Instead, pair); {
	case pair == nil:
		state.setIssuer(nil, loaded.Problem)
	case pair != state.pair || revisionOf(resource) != state.spec:
		// The old issuer is still held here, so a key that both need is not derived again.
		state.setIssuer(r.api.Kind.Issuer(resource, *pair, state.caller.Wake))
		state.pair, state.spec = pair, revisionOf(resource)
	}
}

func (r *Reconciler) goalOfGone(name types.NamespacedName) *delivery.Goal {
	return &delivery.Goal{
		Owner: targets.Owner{Kind: r.api.Kind.Name(), NamespacedName: name},
		Plan:  &targets.Plan{}, Gone: true,
		Keep: func(types.NamespacedName) bool { return false },
		Confirm: func(ctx context.Context) (bool, error) {
			_, err := r.api.Get(ctx, name)
			return apierrors.IsNotFound(err), client.IgnoreNotFound(err)
		},
	}
}
