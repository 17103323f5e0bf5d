// Package credcheck asks LoginRadius whether it accepts a tenant's credentials, and reads its clock.
// `sott check` calls it, and so does the operator for spec.verifyCredentials.
package credcheck

import (
	"context"
	"errors"
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

// AcceptedMessage is the message for credentials that are valid.
const AcceptedMessage = "LoginRadius takes these credentials"

// ErrNoAPISecret is why a SOTT key alone cannot be checked.
var ErrNoAPISecret = errors.New("there is only a SOTT key, and LoginRadius can be asked about it only with an " +
	"apiSecret; `sott derive-key --check` checks a key as it makes it")

// A Result has the vendor's answers in one check. A field is nil if the check ended before it got that answer.
type Result struct {
	KeyAccepted, SecretAccepted *bool
	// MintsLocally is true if the vendor's token opens with the credentials. It is false for an additional secret,
	// which the vendor's API accepts, and for a SOTT key that was not derived from the primary secret.
	MintsLocally *bool
	// usedSottKey says which of those two it would be.
	usedSottKey bool
	// Offset is how far the vendor's clock is ahead of this machine's.
	Offset *time.Duration
	// Err is the error that ended the check early, or nil.
	Err error
}

// A Check holds what is needed to check one pair of credentials.
type Check struct {
	API         *loginradius.API
	Options     loginradius.Options
	Credentials credentials.Pair
	// Minter must be made from the same credentials. It decrypts the token that the vendor returns.
	// It is nil where tokens may not be minted locally at all.
	Minter *loginradius.Minter
	// RateLimit, if set, is called with each request, and must run it once the rate limit allows.
	RateLimit func(ctx context.Context, request func() error) error
}

// Run makes up to two requests. It first reads the vendor's clock, which needs no API secret, so that a refusal there
// can only concern the API key. It then asks for a token, which takes the API secret and tests it.
func (c Check) Run(ctx context.Context) Result {
	result := Result{usedSottKey: !c.Credentials.SottKey.IsZero()}
	apiKey := c.Credentials.APIKey.Reveal()
	var token string
	result.Err = c.send(ctx, func() (err error) {
		c.Options.ClockOffset, err = c.API.With(c.Options).ClockOffset(ctx, apiKey)
		return err
	})
	if result.Err == nil {
		result.KeyAccepted = new(true)
		result.Offset = new(c.Options.ClockOffset)
		if !c.Credentials.HasAPISecret() {
			result.Err = ErrNoAPISecret
			return result
		}
		result.Err = c.send(ctx, func() (err error) {
			token, _, err = c.API.With(c.Options).Generate(ctx, apiKey, c.Credentials.APISecret.Reveal(), time.Minute)
			return err
		})
	}
	refusal, refused := errors.AsType[*loginradius.APIError](result.Err)
	switch {
	case result.Err == nil:
		// The vendor encrypts every token with the primary secret, so only that secret can decrypt this one.
		result.SecretAccepted = new(true)
		result.MintsLocally = new(false)
		if c.Minter != nil {
			_, err := c.Minter.Read(token)
			result.MintsLocally = new(err == nil)
		}
	case refused && refusal.WrongKey():
		result.KeyAccepted = new(false)
	case refused && refusal.WrongSecret():
		result.SecretAccepted = new(false)
	}
	return result
}

// send runs a request, through RateLimit if that is set.
func (c Check) send(ctx context.Context, request func() error) error {
	if c.RateLimit == nil {
		return request()
	}
	return c.RateLimit(ctx, request)
}

// Verdict says whether the credentials are valid, with a reason and a message for the condition CredentialsVerified.
// The result valid is nil if the vendor did not say. If mintsLocally is true, only the primary secret is valid.
func (r Result) Verdict(mintsLocally bool) (valid *bool, reason, message string) {
	switch {
	case r.KeyAccepted != nil && !*r.KeyAccepted:
		return new(false), v1alpha1.ReasonWrongKey, r.Err.Error()
	case r.SecretAccepted == nil:
		return nil, v1alpha1.ReasonUnverified, r.Err.Error()
	case !*r.SecretAccepted:
		return new(false), v1alpha1.ReasonWrongSecret, r.Err.Error()
	case mintsLocally && !*r.MintsLocally && r.usedSottKey:
		return new(false), v1alpha1.ReasonWrongSottKey, "the vendor's token does not open with the SOTT key, " +
			"so tokens minted from it are refused; " +
			"derive it again from the primary secret with `sott derive-key --check`"
	case mintsLocally && !*r.MintsLocally:
		return new(false), v1alpha1.ReasonAdditionalSecret,
			"the API takes this secret, but tokens minted from it are refused; use the primary secret, or issuer: API"
	}
	return new(true), v1alpha1.ReasonValid, AcceptedMessage
}

// DescribeClock says how this machine's clock compares with the vendor's, as in "3s behind the vendor's".
// It returns the empty string if the vendor's clock was not read.
func (r Result) DescribeClock() string {
	switch {
	case r.Offset == nil:
		return ""
	case *r.Offset > time.Second:
		return r.Offset.String() + " behind the vendor's"
	case *r.Offset < -time.Second:
		return r.Offset.Abs().String() + " ahead of the vendor's"
	}
	return "within a second of the vendor's"
}
