package controllers

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"k8s.io/utils/clock"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/internal/operator/decision"
)

// failureSharedFor is how long one failed call to the vendor also stands for a resource's other targets.
const failureSharedFor = time.Second

// A tokenSource mints the tokens of one version of a resource's spec and credentials.
// The resource's targets all get the same token, which is minted when the first of them needs it.
type tokenSource struct {
	issuer *issuer.Issuer
	clock  clock.PassiveClock
	pair   *credentials.Pair
	// keyDigest identifies the API key.
	keyDigest string
	// failing says that the last attempt to mint failed, so the next renewal cannot be counted on.
	failing atomic.Bool

	// mu is held while the vendor is asked, so that one call serves every target.
	mu       sync.Mutex
	minted   *token.Token
	failure  *problem.Problem
	failedAt time.Time
}

// newTokenSource returns nil if there are no credentials, or if they have a problem.
func (r *Reconciler) newTokenSource(
	resource v1alpha1.Resource, pair *credentials.Pair,
) (*tokenSource, *problem.Problem) {
	if pair == nil {
		return nil, nil
	}
	made, failure := r.api.Kind.Issuer(resource, *pair)
	if failure == nil {
		failure = secretInSpec(resource, made, *pair)
	}
	if failure != nil {
		return nil, failure
	}
	return &tokenSource{issuer: made, clock: r.clock, pair: pair, keyDigest: pair.KeyDigest()}, nil
}

// inheritFailure keeps a change of the spec from hiding that these credentials fail to mint. Either source may be nil.
func (s *tokenSource) inheritFailure(old *tokenSource) {
	if s != nil && old != nil && s.issuer.SealKey.Reveal() == old.issuer.SealKey.Reveal() {
		s.failing.Store(old.failing.Load())
	}
}

// next returns the token that is to replace the one that a target holds. It may wait for the vendor.
func (s *tokenSource) next(
	ctx context.Context, g *goal, held *token.Token, cause decision.Cause,
) (*token.Token, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := s.clock.Now()
	if cause != decision.MintingFailed && g.policy.Replaces(s.minted, held, now) {
		return s.minted, nil
	}
	if s.failure != nil && now.Sub(s.failedAt).Abs() < failureSharedFor {
		return nil, s.failure
	}

	if !cause.KeepsHistory() {
		held = nil
	}
	shared := len(g.plan.Targets) > 1
	minted, failure := s.issuer.Mint(ctx, now, held)
	s.failing.Store(failure != nil)
	if failure != nil {
		if shared {
			s.failure, s.failedAt = failure, s.clock.Now()
		}
		return nil, failure
	}
	minted = g.policy.Stamp(minted, now)
	if shared {
		s.minted, s.failure = &minted, nil
	}
	return &minted, nil
}
