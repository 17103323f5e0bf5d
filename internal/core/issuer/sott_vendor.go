package issuer

import (
	"context"
	"errors"
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/redact"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

// A token with less than waitingRoom left is not kept waiting for a new reading
// of the vendor's clock. That leaves time for a request, and then for kubelet.
const waitingRoom = 2 * time.Minute

// A serverTimeMinter serves issuer: ServerTime.
type serverTimeMinter struct {
	local       localMinter
	tenant      *tenantClient
	region      string
	credentials string
	call        *asyncCall[reading]
}

func newServerTimeMinter(local localMinter, tenant *tenantClient, options loginradius.Options, credentials string, wake func()) Minter {
	readClock := func(ctx context.Context) reading { return tenant.readClock(ctx, options) }
	return &serverTimeMinter{local: local, tenant: tenant, region: options.Region, credentials: credentials, call: newAsyncCall(readClock, wake)}
}

func (m *serverTimeMinter) Close() { m.call.stop() }

func (m *serverTimeMinter) Mint(now time.Time, held *token.Token) (token.Token, *problem.Problem) {
	clock := m.tenant.lastReading(m.region)
	skew, known := clock.skew(now)
	if !known && held != nil {
		skew, known = held.Skew(), true // After a restart, the token has the last one.
	}
	if !clock.current(now) {
		m.call.start() // It leaves its answer with the tenant.
		if urgent := held != nil && held.Ends().After(now) && held.Ends().Before(now.Add(waitingRoom)); !urgent {
			return token.Token{}, Pending
		}
	}
	if !known {
		return token.Token{}, vendorFailure(m.credentials, clock.err)
	}
	return m.local.mintAhead(now, skew)
}

// An apiMinter serves issuer: API.
type apiMinter struct {
	local       localMinter
	tenant      *tenantClient
	options     loginradius.Options
	secret      redact.Text
	credentials string
	call        *asyncCall[generated]
}

type generated struct {
	token token.Token
	err   error
}

func newAPIMinter(local localMinter, tenant *tenantClient, options loginradius.Options, secret redact.Text, credentials string, wake func()) Minter {
	m := &apiMinter{local: local, tenant: tenant, options: options, secret: secret, credentials: credentials}
	m.call = newAsyncCall(m.generate, wake)
	return m
}

func (m *apiMinter) Close() { m.call.stop() }

func (m *apiMinter) Mint(time.Time, *token.Token) (token.Token, *problem.Problem) {
	switch answer := m.call.collect(); {
	case answer == nil:
		return token.Token{}, Pending
	case answer.err != nil:
		return token.Token{}, vendorFailure(m.credentials, answer.err)
	default:
		return answer.token, nil
	}
}

// generate also reads the vendor's clock, since that is what the token's end is on.
func (m *apiMinter) generate(ctx context.Context) generated {
	clock := m.tenant.readClock(ctx, m.options)
	options := m.options
	if skew, known := clock.skew(time.Now()); known {
		options.ClockOffset = skew
	}
	var value string
	var expiresAt time.Time
	if err := m.tenant.call(ctx, func() (err error) {
		value, expiresAt, err = m.tenant.api.With(options).Generate(ctx, m.tenant.apiKey, m.secret.Reveal(), m.local.validity)
		return err
	}); err != nil {
		return generated{err: err}
	}

	now := time.Now()
	skew, known := clock.skew(now)
	if !known {
		skew = expiresAt.Add(-m.local.validity).Sub(now).Round(time.Second) // Take it that it lasts as long as was asked.
	}
	notBefore := now.Add(skew)
	if !expiresAt.After(notBefore.Add(time.Second)) {
		m.tenant.invalidateClock(m.options.Region)
		return generated{err: errors.New("the token that it gave has already ended by its own clock; the operator keeps trying")}
	}
	// The reply has no start, and only the primary secret can read the token's own.
	if claims, err := m.local.key.minter.Read(value); err == nil && claims.NotBefore.Unix() > 0 {
		notBefore = claims.NotBefore
	}
	return generated{token: token.New(value, notBefore, expiresAt, skew)}
}

func vendorFailure(credentials string, err error) *problem.Problem {
	return problem.New(v1alpha1.ReasonIssuerFailed, problem.Retry, "asking LoginRadius with the credentials in Secret %q: %v", credentials, err)
}
