package cli

import (
	"errors"

	"github.com/sott-operator/sott-operator/pkg/loginradius"
	"github.com/sott-operator/sott-operator/pkg/opentok"
	"github.com/sott-operator/sott-operator/pkg/orange"
)

// A verdict is what every inspection ends in.
type verdict struct {
	// Valid is null if there were no credentials to tell.
	Valid *bool `json:"valid"`
	// Reason is one word for scripts, and Message says what to do.
	Reason  string `json:"reason"`
	Message string `json:"message"`
}

var reasons = map[string][]error{
	"Unverified":     {errNoCredentials},
	"Malformed":      {loginradius.ErrMalformed, opentok.ErrMalformed, opentok.ErrMalformedSession, orange.ErrMalformed},
	"Truncated":      {loginradius.ErrTruncated},
	"PlusAsSpace":    {loginradius.ErrPlusAsSpace, orange.ErrPlusAsSpace},
	"PercentEncoded": {loginradius.ErrPercentEncoded},
	"Altered":        {loginradius.ErrChecksum},
	"WrongSecret":    {loginradius.ErrWrongSecret, opentok.ErrWrongSecret, orange.ErrWrongSecret},
	"WrongKey":       {loginradius.ErrWrongKey, opentok.ErrWrongKey},
	"ForeignSession": {opentok.ErrForeignSession},
	"InvalidClaims":  {opentok.ErrClaims},
	"InvertedWindow": {loginradius.ErrInvertedWindow},
	"NotYetValid":    {loginradius.ErrNotYetValid},
	"Expired":        {loginradius.ErrExpired, opentok.ErrExpired},
}

// verdictOn words what a reader found.
func verdictOn(fault error) verdict {
	if fault == nil {
		return verdict{Valid: new(true), Reason: "Valid", Message: "it passes every check that can be made here"}
	}
	v := verdict{Valid: new(false), Reason: "Invalid", Message: fault.Error()}
	for reason, faults := range reasons {
		for _, known := range faults {
			if errors.Is(fault, known) {
				v.Reason = reason
			}
		}
	}
	if errors.Is(fault, errNoCredentials) {
		v.Valid, v.Message = nil, "its form is right, but to say more "+v.Message
	}
	return v
}

func (v verdict) String() string { return v.Reason + ": " + v.Message }

// positive is false for what could not be verified, so that a script cannot take that for valid.
func (v verdict) positive() bool { return v.Valid != nil && *v.Valid }
