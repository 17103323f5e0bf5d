// Package backoff computes when a failed request may be sent again. Package controllers keeps one [Backoff] for each
// target Secret, package status one for each resource, and package credstore one for each credentials Secret.
//
// The rate limiter of a work queue cannot do this job. Any watch event bypasses it, including the event that the
// operator's own write causes. A write that a webhook keeps altering would then be repeated without a pause.
package backoff

import (
	"math"
	"time"

	"k8s.io/apimachinery/pkg/util/wait"

	"github.com/sott-operator/sott-operator/internal/core/apirequest"
)

// The delay starts at InitialDelay, and doubles with each consecutive failure up to MaxDelay.
const (
	InitialDelay = time.Second
	MaxDelay     = 30 * time.Second
)

// A Backoff tracks the attempts to send one request. The zero value allows an attempt immediately.
// It reads no clock, because the caller passes in all times. It is not safe for concurrent use.
type Backoff struct {
	// delays produces the doubling delays. It is nil until the first failure.
	delays *wait.Backoff
	// current is the pause that [Backoff.Fail] or [Backoff.Pause] last started.
	current pause
	// retryAfter is the pause that the API server asked for with Retry-After. It cannot be shortened.
	retryAfter pause
}

// A pause is a period in which no attempt is allowed. It is stored as a start and a length, and not as an end time,
// so that it can be dropped when the clock is set back to before its start.
type pause struct {
	start  time.Time
	length time.Duration
}

func (p pause) remaining(now time.Time) time.Duration {
	if now.Before(p.start) {
		return 0 // The clock was set back, which must not prolong the pause.
	}
	elapsed := now.Sub(p.start)
	return max(p.length-elapsed, 0)
}

// Remaining returns how long the next attempt must still wait. Zero means that it may be made now.
func (b *Backoff) Remaining(now time.Time) time.Duration {
	return max(b.current.remaining(now), b.retryAfter.remaining(now))
}

// A Failure describes an attempt that did not succeed.
type Failure struct {
	Started time.Time
	Ended   time.Time
	// Err is the attempt's error, which may include a Retry-After from the API server.
	Err error
	// ExpiresAt is the expiry of the token that the request would replace, or zero if there is none.
	ExpiresAt time.Time
}

// Fail records a failure and starts the next delay. The delay counts from the start of the attempt, so a request that
// hung for longer than the delay is repeated immediately.
//
// While the token is still valid, the delay is at most a quarter of its remaining life, so that several more
// attempts fit in before it expires. That limit does not go below a quarter of InitialDelay.
func (b *Backoff) Fail(failure Failure) {
	if b.delays == nil {
		b.delays = &wait.Backoff{Duration: InitialDelay, Factor: 2, Cap: MaxDelay, Steps: math.MaxInt}
	}
	delay := b.delays.Step()
	remainingLife := failure.ExpiresAt.Sub(failure.Started)
	if remainingLife > 0 {
		limit := max(remainingLife, InitialDelay) / 4
		delay = min(delay, limit)
	}
	b.current = pause{start: failure.Started, length: delay}
	b.retryAfter = pause{start: failure.Ended, length: apirequest.RetryAfter(failure.Err)}
}

// Pause replaces the current delay with one of the given length, without counting a failure.
func (b *Backoff) Pause(now time.Time, length time.Duration) {
	b.current = pause{start: now, length: length}
}

// Shorten reduces the total length of the current delay to at most limit. It does not affect a Retry-After.
// Call it when the cause of the failure may have been removed.
func (b *Backoff) Shorten(limit time.Duration) {
	b.current.length = min(b.current.length, limit)
}

// ForgetFailures forgets the failures so far, so that the next failure is followed by InitialDelay.
// It does not end the current delay.
func (b *Backoff) ForgetFailures() {
	b.delays = nil
}
