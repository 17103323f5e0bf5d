package controllers

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"k8s.io/utils/clock"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/internal/operator/decision"
)

// mintFailureTTL is how long a failure to mint is also returned to the resource's other targets.
// Without it, each of them would call a failing vendor in turn.
const mintFailureTTL = time.Second

// A tokenMinter mints tokens for one version of a resource's spec and credentials. All of the resource's targets get
// the same token: it is minted when the first target needs it, and cached for the others.
type tokenMinter struct {
	issuer *issuer.Issuer
	// apiKeyDigest identifies the API key, in the same form as status.apiKeyDigest.
	apiKeyDigest string
	// lastMintFailed is true if the last attempt to mint failed, which means that the next renewal may fail too.
	lastMintFailed atomic.Bool

	// mu guards the fields below. It is held during a call to the vendor, so that one call serves every target.
	// The fields are set only for a resource with more than one target.
	mu            sync.Mutex
	cachedToken   *token.Token
	cachedFailure *problem.Problem
	failedAt      time.Time
}

// newTokenMinter returns a minter, or the problem that prevents minting with this spec and these credentials.
// If the credentials have no key, it returns neither.
func newTokenMinter(
	kind issuer.Kind, resource v1alpha1.Resource, creds issuer.Credentials,
) (*tokenMinter, *problem.Problem) {
	if creds.MintingKey == nil {
		return nil, nil
	}
	tokenIssuer, failure := issuer.New(kind, resource, creds)
	if failure != nil {
		return nil, failure
	}
	return &tokenMinter{issuer: tokenIssuer, apiKeyDigest: creds.KeyDigest()}, nil
}

// inheritFailure copies lastMintFailed from the minter that m replaces, if both have the same credentials.
// Otherwise any edit of the spec would hide that minting fails. Either minter may be nil.
func (m *tokenMinter) inheritFailure(old *tokenMinter) {
	if m == nil || old == nil {
		return
	}
	sameCredentials := m.issuer.SealKey.Reveal() == old.issuer.SealKey.Reveal()
	if sameCredentials {
		m.lastMintFailed.Store(old.lastMintFailed.Load())
	}
}

// nextToken returns the token that replaces a target's current one, which may be nil. It returns the cached token
// if that is suitable. Otherwise it mints a new one, and may block on a call to the vendor.
func (m *tokenMinter) nextToken(
	ctx context.Context, clock clock.PassiveClock, desired *desiredState, current *token.Token, cause decision.Cause,
) (*token.Token, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := clock.Now()

	// This cause means that the renewal tests whether minting works again, which a cached token cannot show.
	mustMint := cause == decision.MintingFailed
	if !mustMint && desired.policy.CanReplace(m.cachedToken, current, now) {
		return m.cachedToken, nil
	}
	if m.cachedFailure != nil && now.Sub(m.failedAt).Abs() < mintFailureTTL {
		return nil, m.cachedFailure
	}

	// The issuer may use the token that is being replaced, so it gets that token only if it can be trusted.
	var previous *token.Token
	if cause.TrustsCurrentToken() {
		previous = current
	}
	hasOtherTargets := len(desired.plan.Targets) > 1
	minted, failure := m.issuer.Mint(ctx, now, previous)
	m.lastMintFailed.Store(failure != nil)
	if failure != nil {
		if desired.permissions.Source != nil && desired.verdict.Problem != nil {
			failure = desired.verdict.Problem // The issuer's advice is for the source's owner.
		}
		if hasOtherTargets {
			m.cachedFailure = failure
			m.failedAt = clock.Now()
		}
		return nil, failure
	}
	minted = desired.policy.Stamp(minted)
	if hasOtherTargets {
		m.cachedToken = &minted
		m.cachedFailure = nil
	}
	return &minted, nil
}
