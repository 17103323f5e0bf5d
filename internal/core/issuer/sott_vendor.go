package issuer

import (
	"context"
	"errors"
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

// minLifeToWaitForClock is the life that a valid token must have left for its renewal to wait for a new reading of the
// vendor's clock. It allows for the request and then for kubelet's delay.
const minLifeToWaitForClock = 2 * time.Minute

// A remoteMinter holds what the issuers ServerTime and API both need to call LoginRadius.
type remoteMinter struct {
	local   localMinter
	creds   Credentials
	options loginradius.Options
}

// A serverTimeMinter implements the issuer ServerTime, which mints in the operator by the vendor's clock.
type serverTimeMinter struct{ remoteMinter }

// Mint implements [Minter]. If the vendor's clock cannot be read, it uses the last known skew.
func (m *serverTimeMinter) Mint(
	ctx context.Context, now time.Time, previous *token.Token,
) (token.Token, *problem.Problem) {
	clock := m.creds.Tenant.lastReading(m.options.Region)
	endsSoon := previous != nil && previous.Ends().After(now) && previous.Ends().Before(now.Add(minLifeToWaitForClock))
	switch {
	case clock.isCurrent(now):
		// There is no need to ask the vendor.
	case endsSoon:
		// This renewal cannot wait. The tenant client keeps the new reading for the next one.
		go m.creds.Tenant.readClock(ctx, m.options)
	default:
		started := time.Now()
		clock = m.creds.Tenant.readClock(ctx, m.options)
		now = now.Add(time.Since(started))
	}
	if skew, known := clock.skew(now); known {
		return m.local.mintWithSkew(now, skew)
	}
	if previous != nil {
		// The clock has not been read since the operator started, but the previous token has the last known skew.
		return m.local.mintWithSkew(now, previous.Skew())
	}
	return token.Token{}, vendorProblem(m.creds.Origin, clock.err)
}

// An apiMinter implements the issuer API, which has the vendor mint each token.
type apiMinter struct{ remoteMinter }

// Mint implements [Minter]. It also reads the vendor's clock, because the vendor gives the token's end on that clock.
func (m *apiMinter) Mint(ctx context.Context, issuedAt time.Time, _ *token.Token) (token.Token, *problem.Problem) {
	clock := m.creds.Tenant.readClock(ctx, m.options)
	options := m.options
	if skew, known := clock.skew(time.Now()); known {
		options.ClockOffset = skew
	}
	var value string
	var expiresAt time.Time
	err := m.creds.Tenant.call(ctx, m.creds.Namespace, func() (err error) {
		api := m.creds.Tenant.api.With(options)
		value, expiresAt, err = api.Generate(ctx, m.creds.APIKey.Reveal(), m.creds.APISecret.Reveal(), m.local.validity)
		return err
	})
	if isWrongKey(err) || isWrongSecret(err) {
		m.creds.OnRefused()
	}
	if err != nil {
		return token.Token{}, vendorProblem(m.creds.Origin, err)
	}

	now := time.Now()
	skew, known := clock.skew(now)
	if !known {
		// Estimate the skew by assuming that the token has the validity that was asked for.
		skew = expiresAt.Add(-m.local.validity).Sub(now).Round(time.Second)
	}
	notBefore := now.Add(skew)
	if !expiresAt.After(notBefore.Add(time.Second)) {
		m.creds.Tenant.invalidateClock(m.options.Region)
		ended := errors.New("the token that it gave has already ended by its own clock; the operator keeps trying")
		return token.Token{}, vendorProblem(m.creds.Origin, ended)
	}
	// The vendor's reply does not say when the token starts. The token itself does, but decrypting it works only if
	// the credentials have the primary secret or its SOTT key.
	if minter := m.local.key.minter; minter != nil {
		if claims, err := minter.Read(value); err == nil && claims.NotBefore.Unix() > 0 {
			notBefore = claims.NotBefore
		}
	}
	return token.New(value, issuedAt, notBefore, expiresAt, skew), nil
}

// vendorProblem turns the error of a request to LoginRadius into a problem that names the credentials' origin.
func vendorProblem(origin string, err error) *problem.Problem {
	return problem.New(v1alpha1.ReasonIssuerFailed, problem.Retry,
		"asking LoginRadius with the credentials in %s: %v", origin, err)
}

func isWrongKey(err error) bool {
	refusal, refused := errors.AsType[*loginradius.APIError](err)
	return refused && refusal.WrongKey()
}

func isWrongSecret(err error) bool {
	refusal, refused := errors.AsType[*loginradius.APIError](err)
	return refused && refusal.WrongSecret()
}
