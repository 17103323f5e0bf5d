// Package backoff says when a request that failed may be sent again. The loops for targets and
// statuses, and the credentials store, each keep one [Backoff] for each object.
//
// A work queue's rate limiter is not enough for this: any watch event would bypass it,
// including the one that the failed write itself causes.
package backoff

import (
	"math"
	"time"

	"k8s.io/apimachinery/pkg/util/wait"

	"github.com/sott-operator/sott-operator/internal/core/apirequest"
)

// The delay doubles with each failure in a row, from First up to Longest.
const (
	First   = time.Second
	Longest = 30 * time.Second
)

// A Backoff follows the attempts at one request. The zero value allows an attempt at once.
// Times are arguments, so it reads no clock.
type Backoff struct {
	// delays is nil until the first failure.
	delays *wait.Backoff
	own    pause
	// retryAfter is the pause that the API server asked for. Nothing shortens it.
	retryAfter pause
}

// A pause has a start and a length rather than an end, so that a clock that is set back cannot prolong it.
type pause struct {
	start  time.Time
	length time.Duration
}

func (p pause) left(now time.Time) time.Duration {
	if now.Before(p.start) {
		return 0
	}
	return max(p.length-now.Sub(p.start), 0)
}

// Left returns how long the next attempt must still wait.
func (b *Backoff) Left(now time.Time) time.Duration {
	return max(b.own.left(now), b.retryAfter.left(now))
}

// A Failure is an attempt that did not succeed.
type Failure struct {
	Started, Ended time.Time
	Err            error
	// ExpiresAt is the end of the token that depends on the request, or zero if there is none.
	ExpiresAt time.Time
}

// Fail starts the next delay. It counts from the start of the attempt, so a request that hung is repeated at once.
// While a token is still valid, the delay is at most a quarter of the time that it has left.
func (b *Backoff) Fail(failure Failure) {
	if b.delays == nil {
		b.delays = &wait.Backoff{Duration: First, Factor: 2, Cap: Longest, Steps: math.MaxInt}
	}
	delay := b.delays.Step()
	life := failure.ExpiresAt.Sub(failure.Started)
	if life > 0 {
		delay = min(delay, max(life, First)/4)
	}
	b.own = pause{start: failure.Started, length: delay}
	b.retryAfter = pause{start: failure.Ended, length: apirequest.RetryAfter(failure.Err)}
}

// Pause makes the next attempt wait, without counting a failure.
func (b *Backoff) Pause(now time.Time, length time.Duration) {
	b.own = pause{start: now, length: length}
}

// Shorten limits the present delay. Call it when the cause of the failure may have gone.
func (b *Backoff) Shorten(limit time.Duration) {
	b.own.length = min(b.own.length, limit)
}

// Reset forgets the failures so far, so that the next one is followed by the first delay.
func (b *Backoff) Reset() {
	b.delays = nil
}
