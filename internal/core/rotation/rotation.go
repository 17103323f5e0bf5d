// Package rotation decides when a token is renewed. It is pure: the time is an argument.
package rotation

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/token"
)

// A Policy is what one resource asks of its tokens.
type Policy struct {
	Sealer      token.Sealer
	RenewBefore time.Duration
	// Shape and Request are what a token minted now would have in its origin.
	Shape, Request string
}

// Margin returns how long before its end a resource's token is renewed.
func Margin(resource v1alpha1.Resource) time.Duration {
	if set := resource.Common().RenewBefore; set != nil {
		return set.Duration
	}
	return resource.Validity() / 2
}

// Reserve returns how far ahead a resource's targets hold tokens, or zero.
func Reserve(resource v1alpha1.Resource) time.Duration {
	if reserving, ok := resource.(interface{ Reserve() time.Duration }); ok {
		return reserving.Reserve()
	}
	return 0
}

// A Cause is why a token must be replaced.
type Cause string

// The causes, in the order in which they are looked for.
const (
	Fresh   Cause = ""
	Missing Cause = "Missing"
	// Unsealed is a token that was altered, or minted with other credentials.
	Unsealed Cause = "Unsealed"
	// Early is a token that has not started, because the clock was stepped back.
	Early     Cause = "Early"
	Reshaped  Cause = "Reshaped"
	Requested Cause = "Requested"
	Due       Cause = "Due"
)

// Decide returns why the token that a target holds must be replaced, or Fresh.
func (p Policy) Decide(held *token.Token, now time.Time) Cause {
	switch {
	case held == nil:
		return Missing
	case !p.Sealer.Intact(*held):
		return Unsealed
	case now.Before(held.Starts()):
		return Early
	case held.Origin.Shape != p.Shape:
		return Reshaped
	case p.Request != "" && held.Origin.Request != p.Request: // Taking a request away is not a request.
		return Requested
	case !now.Before(p.RenewsAt(*held)):
		return Due
	}
	return Fresh
}

// Replaces reports whether a token that was minted earlier can take the place of one that a target holds.
func (p Policy) Replaces(minted, held *token.Token, now time.Time) bool {
	switch {
	case p.Decide(minted, now) != Fresh:
		return false
	case held == nil || !p.Sealer.Intact(*held):
		return true
	case held.Origin.IssuedAt > minted.Origin.IssuedAt:
		return false // Another replica wrote a newer one.
	}
	return p.Decide(held, now) != Due || minted.Ends().After(held.Ends())
}

// Stamp marks a token that was minted just now as one that meets the policy.
func (p Policy) Stamp(t token.Token, now time.Time) token.Token {
	t.Origin.IssuedAt, t.Origin.Shape, t.Origin.Request = now.Unix(), p.Shape, p.Request
	return p.Sealer.Seal(t)
}

// minInterval is the 5s that admission leaves between renewals, less the second that a window's rounding can take.
const minInterval = 4 * time.Second

// tick has renewals that are close together fall due at once. Waking up costs the process more than a renewal's own work.
const tick = 200 * time.Millisecond

// RenewsAt returns when a token is due: RenewBefore ahead of its end, less up to
// a tenth of the interval. That offset is a hash rather than a random number, so
// that every replica, before and after a restart, finds the same time.
func (p Policy) RenewsAt(t token.Token) time.Time {
	issued := time.Unix(t.Origin.IssuedAt, 0)
	life := t.Ends().Sub(issued)
	interval := life - p.RenewBefore
	if interval < minInterval {
		// The token is shorter than the spec expects, and would be due at birth.
		interval = max(life/2, minInterval)
	}
	sum := sha256.Sum256(fmt.Append(nil, p.Sealer.Owner, t.ExpiresAt.Unix()))
	fraction := float64(binary.BigEndian.Uint32(sum[:])) / (1 << 32)
	return issued.Add(interval - time.Duration(fraction*float64(interval/10)).Truncate(tick))
}

// maxSleep bounds every timer. Timers run on the monotonic clock, which does not
// see a stepped clock or a suspended machine; looking costs no request.
const maxSleep = 45 * time.Second

// Sleep returns how long to wait for a deadline. The zero time means none.
func Sleep(deadline, now time.Time) time.Duration {
	if deadline.IsZero() {
		return maxSleep
	}
	return min(max(deadline.Sub(now), time.Millisecond), maxSleep)
}

// Earlier returns the earlier of two deadlines. The zero time means none.
func Earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
