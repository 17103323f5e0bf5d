package delivery

import (
	"time"

	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/core/token"
)

const (
	// repairInterval is the least time between writes to a target, so that a fight with another writer stays slow.
	repairInterval = time.Second
	// A write that lost a race is tried again after raceDelay, maxRaces times, before it counts as failing.
	raceDelay = 20 * time.Millisecond
	maxRaces  = 8
)

// A slot is what is remembered of one target.
type slot struct {
	// secret is the Secret as last read or written, or nil if there was none.
	secret *targets.Secret
	// doubted says that a write found the Secret changed, which the cache may not show for long.
	doubted bool

	// intent is what the rest of the slot is about.
	intent intent
	// checked is the version of the Secret that was last found to need no write.
	checked string
	// templateProblem is what rendering found when it was last done.
	templateProblem *problem.Problem
	// delivered is the token that the target last held in good order.
	delivered *token.Token

	// The next attempt comes wait after the last. Kept apart, the two survive a stepped clock.
	attempted time.Time
	wait      time.Duration
	// attemptedOn is the version that the last attempt started from.
	attemptedOn     string
	failure         *problem.Problem
	failures, races int
}

// An intent is what the user asks for. When it changes, nothing waits.
type intent struct {
	// issuer is replaced when the spec or the credentials change.
	issuer  *issuer.Issuer
	entry   int
	request string
}

func (s *slot) intend(next intent) {
	if s.intent != next {
		*s = slot{secret: s.secret, doubted: s.doubted, intent: next}
	}
}

func (s *slot) version() string {
	if s.secret == nil {
		return ""
	}
	return s.secret.Version
}

// waitsUntil returns when the target may be tried again, or zero for now.
func (s *slot) waitsUntil(now time.Time) time.Time {
	wait := s.wait
	if s.version() != s.attemptedOn {
		wait = min(wait, repairInterval) // Someone may have removed the cause.
	}
	if since := now.Sub(s.attempted); since < 0 || since >= wait {
		return time.Time{}
	}
	return s.attempted.Add(wait)
}

func (s *slot) pause(now time.Time, wait time.Duration) time.Time {
	s.attempted, s.wait, s.attemptedOn = now, wait, s.version()
	return now.Add(wait)
}

func (s *slot) recover() { s.failure, s.failures, s.races = nil, 0, 0 }
