package backoff

import (
	"slices"
	"testing"
	"time"

	"github.com/sott-operator/sott-operator/internal/core/problem"
)

var noon = time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)

func TestBackoffGrowsToItsLimitAndShrinksNearExpiry(t *testing.T) {
	for _, c := range []struct {
		failures   int
		left, want time.Duration
	}{
		{1, time.Hour, time.Second},
		{3, time.Hour, 4 * time.Second},
		{1000, time.Hour, 30 * time.Second},
		{1000, 20 * time.Second, 5 * time.Second},
		{1000, time.Millisecond, 250 * time.Millisecond},
		{1000, -time.Hour, 30 * time.Second},
	} {
		if got := Delay(c.failures, noon.Add(c.left), noon); got != c.want {
			t.Errorf("%d failures with %v left: got %v, want %v", c.failures, c.left, got, c.want)
		}
	}
}

func TestWhatFollowsFromAttempts(t *testing.T) {
	conflicts := slices.Repeat([]Outcome{Conflicted}, maxConflicts)
	for name, c := range map[string]struct {
		outcomes []Outcome
		// wait counts from the end of the last attempt. Each takes 100ms, and follows the one before as soon as it may.
		wait           time.Duration
		reported, hung bool
	}{
		"a write":                  {[]Outcome{Succeeded}, time.Second, false, false},
		"a lost race":              {[]Outcome{Conflicted}, 20 * time.Millisecond, false, false},
		"lost races in a fight":    {[]Outcome{Succeeded, Conflicted, Conflicted}, time.Second, false, false},
		"too many lost races":      {append(conflicts, Conflicted), 900 * time.Millisecond, true, false},
		"three failures":           {[]Outcome{Failed, Failed, Failed}, 3900 * time.Millisecond, true, false},
		"a hang":                   {[]Outcome{Hung}, 900 * time.Millisecond, true, true},
		"a hang, then a refusal":   {[]Outcome{Hung, Failed}, 1900 * time.Millisecond, true, false},
		"displaced once":           {[]Outcome{Displaced}, 900 * time.Millisecond, false, true},
		"displaced twice":          {[]Outcome{Displaced, Displaced}, 1900 * time.Millisecond, true, true},
		"failures, then a success": {[]Outcome{Failed, Hung, Succeeded}, time.Second, false, false},
	} {
		var s State
		now := noon
		for _, outcome := range c.outcomes {
			if at := s.RetryAt(now); !at.IsZero() {
				now = at
			}
			s = s.After(Attempt{outcome, now, now.Add(100 * time.Millisecond), 15 * time.Second, &problem.Problem{}}, time.Time{})
			now = now.Add(100 * time.Millisecond)
		}
		if reported, _ := s.Problem(now); s.RetryAt(now).Sub(now) != c.wait || (reported != nil) != c.reported || s.Hung != c.hung {
			t.Errorf("%s: got %+v, which waits %v", name, s, s.RetryAt(now).Sub(now))
		}
		if later, _ := s.Problem(now.Add(15 * time.Second)); (later != nil) != (s.Failures > 0) {
			t.Errorf("%s: after the time-out the problem is %v", name, later)
		}
		if !s.RetryAt(now.Add(-time.Hour)).IsZero() {
			t.Errorf("%s: a clock that is stepped back prolongs the wait", name)
		}
	}
}
