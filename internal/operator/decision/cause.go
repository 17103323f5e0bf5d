package decision

import (
	"github.com/sott-operator/sott-operator/internal/core/rotation"
)

// A Cause is why a target is written. Its text completes the sentence "The Secret was written, because".
type Cause string

// NoCause goes with the action [None].
const NoCause Cause = ""

// The causes of the action [Renew].
//
//nolint:gosec // These are sentences about tokens, not tokens.
const (
	TokenDue           Cause = "its token was due for renewal"
	NoTokenYet         Cause = "it had no token yet"
	RenewalRequested   Cause = "a renewal was requested"
	CredentialsChanged Cause = "the credentials changed"
	TokenRespecified   Cause = "the spec changed what goes into a token"
	MintingFailed      Cause = "an earlier attempt to mint had failed"
	ClockSetBack       Cause = "the clock was set back to before the start of its token"
	SecretDeleted      Cause = "it had been deleted"
	TokenAltered       Cause = "its token had been altered or removed"
	// TokenUnrecognised is for a target that this process has not seen in order, as after a restart.
	TokenUnrecognised Cause = "its token had been altered, or minted with other credentials"
)

// The causes of the action [Repair].
const (
	ContentRespecified Cause = "the spec changed its keys, labels or annotations"
	ContentAltered     Cause = "its keys, labels, annotations or owner were not as the operator writes them"
)

// The causes of the action [Release].
const (
	TargetDropped    Cause = "it is no longer one of the resource's targets"
	ConsentWithdrawn Cause = "consent to share the token with its namespace was withdrawn"
	ResourceDeleted  Cause = "its resource was deleted"
)

// IsDamage reports whether the write undoes what another writer did to the Secret.
func (c Cause) IsDamage() bool {
	return c == SecretDeleted || c == TokenAltered || c == ContentAltered
}

// KeepsHistory reports whether the token that is replaced is genuine and was minted as the next one will be.
func (c Cause) KeepsHistory() bool {
	return c == TokenDue || c == RenewalRequested || c == MintingFailed
}

func renewalCause(f Facts, staleness rotation.Cause) Cause {
	switch staleness {
	case rotation.Missing:
		return whyMissing(f)
	case rotation.Unsealed:
		return whyUnsealed(f)
	case rotation.Early:
		return ClockSetBack
	case rotation.Reshaped:
		return TokenRespecified
	case rotation.Requested:
		return RenewalRequested
	}
	return TokenDue
}

func whyMissing(f Facts) Cause {
	switch {
	case f.LastGood == nil:
		return NoTokenYet
	case !f.Exists:
		return SecretDeleted
	}
	return TokenAltered
}

// whyUnsealed tells the two reasons for a seal not to match: either the token has changed, or the seal's key has.
func whyUnsealed(f Facts) Cause {
	switch {
	case f.LastGood == nil:
		return TokenUnrecognised
	case f.Held.Equal(*f.LastGood):
		return CredentialsChanged
	}
	return TokenAltered
}
