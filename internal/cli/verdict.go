package cli

import (
	"errors"

	"github.com/sott-operator/sott-operator/pkg/loginradius"
	"github.com/sott-operator/sott-operator/pkg/opentok"
	"github.com/sott-operator/sott-operator/pkg/orange"
)

// A verdict is the answer of a command that checks a token or credentials. It is embedded in the command's result.
type verdict struct {
	// Valid is nil if the check could not be completed, such as when there were no credentials.
	Valid *bool `json:"valid"`
	// Reason is one word, for scripts to test.
	Reason string `json:"reason"`
	// Message explains the reason to a person, and says what to do.
	Message string `json:"message"`
}

// errorsByReason lists, for each reason of a verdict, the errors that lead to it.
var errorsByReason = map[string][]error{
	"Unverified": {errNoCredentials, loginradius.ErrNotFIPSApproved},
	"Malformed": {
		loginradius.ErrMalformed, opentok.ErrMalformed, opentok.ErrMalformedSession, orange.ErrMalformed,
	},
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

// verdictFor turns the error from verifying a token into a verdict. A nil error gives the verdict Valid.
func verdictFor(err error) verdict {
	if err == nil {
		return verdict{Valid: new(true), Reason: "Valid", Message: "it passes every check that can be made here"}
	}
	v := verdict{Valid: new(false), Reason: "Invalid", Message: err.Error()}
	for reason, knownErrors := range errorsByReason {
		for _, known := range knownErrors {
			if errors.Is(err, known) {
				v.Reason = reason
			}
		}
	}
	if v.Reason == "Unverified" {
		v.Valid = nil
	}
	if errors.Is(err, errNoCredentials) {
		v.Message = "its form is right, but to say more " + v.Message
	}
	return v
}

func (v verdict) String() string { return v.Reason + ": " + v.Message }

// isPositive reports whether the exit status should be 0. It is false for a token that could not be verified, so that a
// script cannot mistake such a token for a valid one.
func (v verdict) isPositive() bool { return v.Valid != nil && *v.Valid }
