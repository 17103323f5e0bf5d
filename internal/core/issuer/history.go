package issuer

import (
	"sync"
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

// A history is what is remembered of one credentials Secret. It is not shared by API key alone:
// that is public, and whoever named it with a wrong secret would get tokens of the right one.
type history struct {
	mu sync.Mutex
	// verified is the last secret that served, and from is where it was stored.
	verified *check
	from     origin
	// successor is the secret in its place. Since is when that came, or when the vendor last said to go on holding.
	successor *check
	since     time.Time
}

type historyKey struct {
	namespace, apiKey string
	ref               v1alpha1.CredentialsRef
	options           loginradius.Options
	local             bool
}

// An origin is a credentials Secret, and where it lets its tokens go.
type origin struct{ name, exportTo string }

// note returns the secret before the stored one, if there is one to fall back on.
func (h *history) note(stored *check, from origin, serves bool, now time.Time) (before *check, since time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case serves || h.verified == stored:
		h.verified, h.from, h.successor = stored, from, nil
		return nil, time.Time{}
	case from.name != h.from.name && from.exportTo != h.from.exportTo:
		return nil, time.Time{} // One Secret cannot give consent for the tokens of another.
	case h.successor != stored:
		h.successor, h.since = stored, now
	}
	return h.verified, h.since
}

// prolong starts the time of a hold again.
func (h *history) prolong(now time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.since = now
}

func (h *history) forget(before *check) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.verified == before {
		h.verified, h.successor = nil, nil
	}
}

func (h *history) last() (*check, origin) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.verified, h.from
}

// inherit gives a history that has no verified secret that of another.
func (h *history) inherit(verified *check, from origin) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.verified == nil {
		h.verified, h.from = verified, from
	}
}
