// Package backoff decides when a request may be sent again. It is pure: the time is an argument.
package backoff

import (
	"time"

	"github.com/sott-operator/sott-operator/internal/core/problem"
)

const (
	// MinDelay follows a first failure.
	MinDelay = time.Second
	// MaxDelay bounds [Delay].
	MaxDelay = 30 * time.Second
	// RepairInterval is the least time between writes to a target, so that a fight with another writer stays slow.
	RepairInterval = time.Second

	// A write that lost a race is tried again after conflictDelay, maxConflicts times, before it counts as failing.
	conflictDelay = 20 * time.Millisecond
	maxConflicts  = 8
)

// Delay returns how long to wait after a number of failures in a row. While a
// token lasts, the wait is at most a quarter of what is left of it.
func Delay(failures int, expiresAt, now time.Time) time.Duration {
	wait := min(MinDelay<<min(max(failures-1, 0), 5), MaxDelay)
	if left := expiresAt.Sub(now); left > 0 {
		wait = min(wait, max(left/4, MinDelay/4))
	}
	return wait
}

// Timeout bounds a request, so that one that hangs ends while the token's margin has room for another.
func Timeout(margin time.Duration) time.Duration {
	return min(max(margin/2, 2*time.Second), 15*time.Second)
}

// An Outcome is how a request ended.
type Outcome int

// The outcomes.
const (
	Succeeded Outcome = iota
	// Conflicted found the object other than was assumed.
	Conflicted
	// Failed was refused promptly.
	Failed
	// Hung failed after a long wait.
	Hung
	// Displaced was given up before its time-out, to make room for another.
	Displaced
)

// An Attempt is one request. Problem says why it did not succeed.
type Attempt struct {
	Outcome        Outcome
	Started, Ended time.Time
	Timeout        time.Duration
	Problem        *problem.Problem
}

// A State is what follows from the attempts so far. The zero value may be tried at once.
type State struct {
	// Since is what the delay counts from. Kept apart, the two survive a stepped clock.
	Since time.Time
	delay time.Duration
	// Failures counts those in a row, and Hung says that the last of them held a request open for long.
	Failures  int
	Hung      bool
	conflicts int
	problem   *problem.Problem
	// excused is how long the problem goes unreported.
	excused time.Duration
}

// After returns the state that follows an attempt for a token that ends at expiresAt.
func (s State) After(a Attempt, expiresAt time.Time) State {
	switch {
	case a.Outcome == Succeeded:
		return State{Since: a.Ended, delay: RepairInterval}
	case a.Outcome == Conflicted && s.conflicts < maxConflicts:
		// A conflict that comes right after a write is part of a fight, and keeps its pace.
		if fight := s.delay == RepairInterval && a.Started.Sub(s.Since) < 2*RepairInterval; !fight {
			s.delay = conflictDelay
		}
		s.Since, s.conflicts = a.Ended, s.conflicts+1
		return s
	}
	// The wait for an answer is part of the delay, so that a cause that is gone is noticed within MaxDelay.
	s.Since, s.Failures, s.Hung, s.problem, s.excused = a.Started, s.Failures+1, a.Outcome >= Hung, a.Problem, 0
	s.delay = Delay(s.Failures, expiresAt, a.Started)
	if a.Outcome == Displaced && s.Failures == 1 {
		s.excused = a.Timeout // It might have succeeded, given its full time.
	}
	return s
}

// Cleared returns the state once there is nothing left to try. It keeps to the repair interval.
func (s State) Cleared() State { return State{Since: s.Since, delay: min(s.delay, RepairInterval)} }

// Shortened limits the delay after a failure, for when its cause may be gone.
func (s State) Shortened(limit time.Duration) State {
	if s.Failures > 0 {
		s.delay = min(s.delay, limit)
	}
	return s
}

// RetryAt returns when the next attempt may be made, or zero for now.
func (s State) RetryAt(now time.Time) time.Time { return s.until(now, s.delay) }

// Problem returns the failure to report, if any. One that is excused for now gives the time at which that ends.
func (s State) Problem(now time.Time) (*problem.Problem, time.Time) {
	if until := s.until(now, s.excused); !until.IsZero() {
		return nil, until
	}
	return s.problem, time.Time{}
}

func (s State) until(now time.Time, wait time.Duration) time.Time {
	if elapsed := now.Sub(s.Since); elapsed < 0 || elapsed >= wait {
		return time.Time{}
	}
	return s.Since.Add(wait)
}
