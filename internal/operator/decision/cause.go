package decision

import (
	"github.com/sott-operator/sott-operator/internal/core/rotation"
)

// A Cause is why a target is written. Its text appears in Events and in the log, where it completes
// a sentence such as "Secret x got a new token, because ...".
type Cause string

// NoCause is the cause of a decision whose action is [None].
const NoCause Cause = ""

// These are the causes of the action [Renew].
//
//nolint:gosec // These are sentences about tokens, not tokens.
const (
	TokenDue           Cause = "its token was due for renewal"
	NoTokenYet         Cause = "it had no token yet"
	RenewalRequested   Cause = "a renewal was requested"
	CredentialsChanged Cause = "the credentials changed"
	TokenSpecChanged   Cause = "the spec changed what goes into a token"
	MintingFailed      Cause = "an earlier attempt to mint had failed"
	ClockSetBack       Cause = "the clock was set back to before the start of its token"
	SecretDeleted      Cause = "it had been deleted"
	TokenAltered       Cause = "its token had been altered or removed"
	// TokenUnrecognised is used when the seal does not match and this process has never seen the target up to date,
	// as after a restart. The operator then cannot tell TokenAltered from CredentialsChanged.
	TokenUnrecognised Cause = "its token had been altered, or minted with other credentials"
)

// These are the causes of the action [Repair].
const (
	ContentSpecChanged Cause = "the spec changed its keys, labels or annotations"
	ContentAltered     Cause = "its keys, labels, annotations or owner were not as the operator writes them"
)

// These are the causes of the action [Release].
const (
	TargetDropped    Cause = "it is no longer one of the resource's targets"
	ConsentWithdrawn Cause = "consent to share the token with its namespace was withdrawn"
	GrantWithdrawn   Cause = "the source of its token no longer grants that token"
	ResourceDeleted  Cause = "its resource was deleted"
)

// IsExternalChange reports whether the cause is that someone other than the operator changed or deleted the Secret.
func (c Cause) IsExternalChange() bool {
	return c == SecretDeleted || c == TokenAltered || c == ContentAltered
}

// TrustsCurrentToken reports whether the cause implies that the token being replaced is unaltered,
// and was minted with the same spec and credentials as its replacement will be.
func (c Cause) TrustsCurrentToken() bool {
	return c == TokenDue || c == RenewalRequested || c == MintingFailed
}

// renewalCause translates the policy's reason for replacing a token into the cause that is shown to the user.
func renewalCause(f Facts, staleness rotation.Cause) Cause {
	switch staleness {
	case rotation.Missing:
		return missingTokenCause(f)
	case rotation.SealMismatch:
		return sealMismatchCause(f)
	case rotation.NotYetValid:
		return ClockSetBack
	case rotation.SpecChanged:
		return TokenSpecChanged
	case rotation.Requested:
		return RenewalRequested
	}
	return TokenDue
}

// missingTokenCause returns why a target has no token: it is new, it was deleted, or its token was removed.
func missingTokenCause(f Facts) Cause {
	switch {
	case f.LastGoodToken == nil:
		return NoTokenYet
	case !f.Exists:
		return SecretDeleted
	}
	return TokenAltered
}

// sealMismatchCause returns why a token's seal does not match. Either the token has changed, or the credentials
// that the seal's key comes from have changed. Comparing the token with the last good one shows which.
func sealMismatchCause(f Facts) Cause {
	switch {
	case f.LastGoodToken == nil:
		return TokenUnrecognised
	case f.CurrentToken.Equal(*f.LastGoodToken):
		return CredentialsChanged
	}
	return TokenAltered
}
