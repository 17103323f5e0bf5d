// Package rotation decides whether and when a token must be renewed. Its functions are pure: they take the time as an
// argument and make no requests.
//
// The reconciler and its packages decision and status call it. So does `sott doctor`, to judge a resource's timing.
package rotation

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/token"
)

// A Policy holds the requirements that the tokens of one resource must meet.
type Policy struct {
	// Sealer seals new tokens and verifies stored ones.
	Sealer token.Sealer
	// RenewBefore is how long before its end a token is renewed. See [Margin].
	RenewBefore time.Duration
	// SpecHash is the hash of the present spec. A token with another hash in its [token.Origin] is replaced.
	SpecHash string
	// RenewRequestHash is the hash of the resource's renew request annotation, or empty if it has none.
	RenewRequestHash string
}

// Margin returns how long before its end a resource's token is renewed: spec.renewBefore, or else half the validity.
func Margin(resource v1alpha1.Resource) time.Duration {
	if renewBefore := resource.Common().RenewBefore; renewBefore != nil {
		return renewBefore.Duration
	}
	return resource.Validity() / 2
}

// Reserve returns how far into the future the tokens in a resource's reserve reach, or zero if it has no reserve.
func Reserve(resource v1alpha1.Resource) time.Duration {
	if withReserve, ok := resource.(interface{ Reserve() time.Duration }); ok {
		return withReserve.Reserve()
	}
	return 0
}

// ReserveStep returns the time from one token of a reserve to the next. A token's times are whole seconds, so the step
// is rounded down. Each token then still has the margin left when the next one takes over.
func ReserveStep(validity, margin time.Duration) time.Duration {
	return max((validity - margin).Truncate(time.Second), time.Second)
}

// A Cause says why a token must be replaced.
type Cause string

// Fresh is the absence of a cause. [Policy.RenewalCause] tests for the others in this order.
const (
	// Fresh means that the token can stay.
	Fresh Cause = ""
	// Missing means that the target has no token.
	Missing Cause = "Missing"
	// SealMismatch means that the token was altered, or was minted with other credentials.
	SealMismatch Cause = "SealMismatch"
	// NotYetValid means that the token's window has not begun, because the clock was set back.
	NotYetValid Cause = "NotYetValid"
	// SpecChanged means that a field of the spec that goes into the token has changed.
	SpecChanged Cause = "SpecChanged"
	// Requested means that the renew request annotation has a new value.
	Requested Cause = "Requested"
	// Due means that the token has reached its renewal time.
	Due Cause = "Due"
)

// RenewalCause returns why a target's current token must be replaced, or Fresh.
// The token is nil if the target has none.
func (p Policy) RenewalCause(current *token.Token, now time.Time) Cause {
	switch {
	case current == nil:
		return Missing
	case !p.Sealer.Verify(*current):
		return SealMismatch
	case now.Before(current.Starts()):
		return NotYetValid
	case current.Origin.SpecHash != p.SpecHash:
		return SpecChanged
	case p.RenewRequestHash != "" && current.Origin.RenewRequestHash != p.RenewRequestHash:
		// The test for the empty hash keeps the removal of the annotation from counting as a request.
		return Requested
	case !now.Before(p.RenewsAt(*current)):
		return Due
	}
	return Fresh
}

// CanReplace reports whether a token that is already minted may replace a target's current token.
// This lets the targets of one resource share a token. Either token may be nil.
func (p Policy) CanReplace(minted, current *token.Token, now time.Time) bool {
	switch {
	case p.RenewalCause(minted, now) != Fresh:
		return false
	case current == nil || !p.Sealer.Verify(*current):
		return true
	case current.Origin.IssuedAt > minted.Origin.IssuedAt:
		return false // Another replica has written a newer token.
	}
	// A token that is due may only be replaced by one that ends later.
	return p.RenewalCause(current, now) != Due || minted.Ends().After(current.Ends())
}

// Stamp writes the policy's hashes into the origin of a newly minted token, and seals the token.
func (p Policy) Stamp(t token.Token) token.Token {
	t.Origin.SpecHash = p.SpecHash
	t.Origin.RenewRequestHash = p.RenewRequestHash
	return p.Sealer.Seal(t)
}

// minInterval is the shortest interval between renewals, before jitter. The CRD's validation requires 5s, and
// rounding a token's window to whole seconds can take up to one second off that.
const minInterval = 4 * time.Second

// jitterStep is the unit that jitter is rounded to, so that renewals that are close together fall due at the same
// instant. Waking the process costs more than a renewal does.
const jitterStep = 200 * time.Millisecond

// RenewsAt returns when a token is due. That is RenewBefore ahead of its end, brought forward by a jitter of up to a
// tenth of the interval between renewals. The jitter comes from a hash and not from a random number, so that every
// replica computes the same time, also after a restart.
func (p Policy) RenewsAt(t token.Token) time.Time {
	issued := time.Unix(t.Origin.IssuedAt, 0)
	life := t.Ends().Sub(issued)
	interval := life - p.RenewBefore
	if interval < minInterval {
		// The token is shorter than the spec asks for, and would be due as soon as it is minted.
		interval = max(life/2, minInterval)
	}
	sum := sha256.Sum256(fmt.Append(nil, p.Sealer.Owner, t.ExpiresAt.Unix()))
	fraction := float64(binary.BigEndian.Uint32(sum[:])) / (1 << 32)
	jitter := time.Duration(fraction * float64(interval/10)).Truncate(jitterStep)
	return issued.Add(interval - jitter)
}

// maxSleep is the longest that any timer runs. Timers use the monotonic clock, which misses a change of the wall clock
// and the time that a machine is suspended. Waking up to compare the times again costs no request.
const maxSleep = 45 * time.Second

// SleepDuration returns how long to wait for a deadline, which is at least a millisecond and at most maxSleep.
// The zero time means that there is no deadline.
func SleepDuration(deadline, now time.Time) time.Duration {
	if deadline.IsZero() {
		return maxSleep
	}
	return min(max(deadline.Sub(now), time.Millisecond), maxSleep)
}

// Earlier returns the earlier of two deadlines. The zero time means that there is no deadline.
func Earlier(a, b time.Time) time.Time {
	if a.IsZero() || (!b.IsZero() && b.Before(a)) {
		return b
	}
	return a
}
