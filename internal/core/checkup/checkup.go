// Package checkup asks LoginRadius about credentials, for `sott check` and for spec.verifyCredentials alike.
package checkup

import (
	"context"
	"errors"
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

// A Result has the answers that the vendor gave. One that was not reached is nil.
type Result struct {
	KeyAccepted, SecretAccepted, PrimarySecret *bool
	// Offset is how far the vendor's clock is ahead.
	Offset *time.Duration
	// Err is why the test ended early.
	Err error
}

// A Test is of one pair of credentials.
type Test struct {
	API               *loginradius.API
	Options           loginradius.Options
	APIKey, APISecret string
	// Minter has the same credentials.
	Minter *loginradius.Minter
	// Pace, if set, makes each of the two requests when its time has come.
	Pace func(context.Context, func() error) error
}

// Run starts with the call that needs no secret, so that a refusal there can only be about the key.
func (t Test) Run(ctx context.Context) (r Result) {
	var token string
	r.Err = t.pace(ctx, func() (err error) {
		t.Options.ClockOffset, err = t.API.With(t.Options).ClockOffset(ctx, t.APIKey)
		return err
	})
	if r.Err == nil {
		r.KeyAccepted, r.Offset = new(true), new(t.Options.ClockOffset)
		r.Err = t.pace(ctx, func() (err error) {
			token, _, err = t.API.With(t.Options).Generate(ctx, t.APIKey, t.APISecret, time.Minute)
			return err
		})
	}
	switch refusal, refused := errors.AsType[*loginradius.APIError](r.Err); {
	case r.Err == nil:
		_, err := t.Minter.Read(token) // The vendor encrypts with the primary secret.
		r.SecretAccepted, r.PrimarySecret = new(true), new(err == nil)
	case refused && refusal.WrongKey():
		r.KeyAccepted = new(false)
	case refused && refusal.WrongSecret():
		r.SecretAccepted = new(false)
	}
	return r
}

func (t Test) pace(ctx context.Context, request func() error) error {
	if t.Pace == nil {
		return request()
	}
	return t.Pace(ctx, request)
}

// Verdict says whether the credentials serve, or is nil if the vendor did not say. Local asks that they can mint without the vendor.
func (r Result) Verdict(local bool) (serves *bool, reason, message string) {
	switch {
	case r.KeyAccepted != nil && !*r.KeyAccepted:
		return new(false), v1alpha1.ReasonWrongKey, r.Err.Error()
	case r.SecretAccepted == nil:
		return nil, v1alpha1.ReasonUnverified, r.Err.Error()
	case !*r.SecretAccepted:
		return new(false), v1alpha1.ReasonWrongSecret, r.Err.Error()
	case local && !*r.PrimarySecret:
		return new(false), v1alpha1.ReasonAdditionalSecret, "the API takes this secret, but tokens minted from it are refused; use the primary secret, or issuer: API"
	}
	return new(true), v1alpha1.ReasonValid, "LoginRadius takes these credentials"
}

// Clock words the offset, from this machine's side.
func (r Result) Clock() string {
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
