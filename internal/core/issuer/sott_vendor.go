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

// A remoteMinter is what the two issuers that call LoginRadius have in common.
type remoteMinter struct {
	local   localMinter
	tenant  *tenantClient
	options loginradius.Options
	// credentials is the name of the credentials Secret, for messages.
	credentials string
}

func (k *Sott) remoteMinter(sott *v1alpha1.SottToken, local localMinter, apiKey string) remoteMinter {
	return remoteMinter{
		local:       local,
		tenant:      k.tenant(apiKey),
		options:     vendorOptions(sott),
		credentials: sott.Spec.CredentialsRef.Name,
	}
}

// A serverTimeMinter serves issuer: ServerTime.
type serverTimeMinter struct{ remoteMinter }

func (m *serverTimeMinter) Mint(ctx context.Context, now time.Time, held *token.Token) (token.Token, *problem.Problem) {
	clock := m.tenant.lastReading(m.options.Region)
	endsSoon := held != nil && held.Ends().After(now) && held.Ends().Before(now.Add(waitingRoom))
	switch {
	case clock.current(now):
	case endsSoon:
		go m.tenant.readClock(ctx, m.options) // The tenant keeps the reading for the next renewal.
	default:
		asked := time.Now()
		clock = m.tenant.readClock(ctx, m.options)
		now = now.Add(time.Since(asked))
	}
	skew, known := clock.skew(now)
	if !known && held != nil {
		skew, known = held.Skew(), true // After a restart, the token has the last one.
	}
	if !known {
		return token.Token{}, vendorFailure(m.credentials, clock.err)
	}
	return m.local.mintAhead(now, skew)
}

// An apiMinter serves issuer: API.
type apiMinter struct {
	remoteMinter
	secret redact.Text
	// refused is called when the vendor does not take the credentials.
	refused func()
}

// Mint also reads the vendor's clock, since that is what the token's end is on.
func (m *apiMinter) Mint(ctx context.Context, _ time.Time, _ *token.Token) (token.Token, *problem.Problem) {
	clock := m.tenant.readClock(ctx, m.options)
	options := m.options
	if skew, known := clock.skew(time.Now()); known {
		options.ClockOffset = skew
	}
	var value string
	var expiresAt time.Time
	err := m.tenant.call(ctx, func() (err error) {
		value, expiresAt, err = m.tenant.api.With(options).Generate(ctx, m.tenant.apiKey, m.secret.Reveal(), m.local.validity)
		return err
	})
	if isWrongKey(err) || isWrongSecret(err) {
		m.refused()
	}
	if err != nil {
		return token.Token{}, vendorFailure(m.credentials, err)
	}

	now := time.Now()
	skew, known := clock.skew(now)
	if !known {
		skew = expiresAt.Add(-m.local.validity).Sub(now).Round(time.Second) // Take it that it lasts as long as was asked.
	}
	notBefore := now.Add(skew)
	if !expiresAt.After(notBefore.Add(time.Second)) {
		m.tenant.invalidateClock(m.options.Region)
		ended := errors.New("the token that it gave has already ended by its own clock; the operator keeps trying")
		return token.Token{}, vendorFailure(m.credentials, ended)
	}
	// The reply has no start, and only the primary secret can read the token's own.
	if claims, err := m.local.key.minter.Read(value); err == nil && claims.NotBefore.Unix() > 0 {
		notBefore = claims.NotBefore
	}
	return token.New(value, notBefore, expiresAt, skew), nil
}

func vendorFailure(credentials string, err error) *problem.Problem {
	return problem.New(v1alpha1.ReasonIssuerFailed, problem.Retry, "asking LoginRadius with the credentials in Secret %q: %v", credentials, err)
}
