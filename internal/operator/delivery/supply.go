package delivery

import (
	"sync"

	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/token"
)

// A supply gives the targets of one pass the same token, minted when the first needs it.
type supply struct {
	job *Job

	mu      sync.Mutex
	minted  *token.Token
	failure *problem.Problem
}

// token returns a fresh token to replace what a target holds for this cause.
//
// It is called after a target was observed, and the write then fails on any
// other version. So a process that was frozen in the middle of a pass cannot
// put an older token over a newer one.
func (s *supply) token(held *token.Token, cause rotation.Cause) (token.Token, *problem.Problem) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := s.job.Clock.Now()
	if cause != rotation.Due && cause != rotation.Requested {
		held = nil // It says nothing of the next one.
	}
	if s.job.Policy.Decide(s.minted, now) == rotation.Fresh && (cause != rotation.Due || s.minted.Ends().After(held.Ends())) {
		return *s.minted, nil
	}
	if s.failure != nil {
		return token.Token{}, s.failure
	}
	var minted token.Token
	if minted, s.failure = s.job.Issuer.Mint(now, held); s.failure != nil {
		return token.Token{}, s.failure
	}
	s.minted = new(s.job.Policy.Stamp(minted, now))
	return *s.minted, nil
}
