package issuer

import (
	"sync"
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

// A secretHistory remembers the last API secret of one credentials Secret that the vendor accepted, so that it can be
// used during a hold. Each API secret is represented by its checker.
type secretHistory struct {
	mu sync.Mutex
	// verified is the last API secret that the vendor accepted, or nil. verifiedSource is where it was stored.
	verified       *checker
	verifiedSource secretSource
	// replacement is the API secret that is now stored instead, and that the vendor has not accepted. It may be nil.
	replacement *checker
	// holdSince is when the replacement was first seen, or when the hold was last extended.
	holdSince time.Time
}

// A historyKey says which resources share a history. The API key alone would not do, because it is public. Anyone
// could store it with a wrong API secret, and the hold would give them tokens that are minted with the right one.
type historyKey struct {
	namespace, apiKey string
	ref               v1alpha1.CredentialsRef
	options           loginradius.Options
	// mintsLocally is true for the issuers Local and ServerTime, which need the tenant's primary secret.
	mintsLocally bool
}

// A secretSource is the name of a credentials Secret, and its export-to annotation.
type secretSource struct{ name, exportTo string }

// observe updates the history with the stored API secret, and with whether the vendor accepts it. If an earlier API
// secret is available for a hold, observe returns it and the time from which the hold counts.
func (h *secretHistory) observe(
	stored *checker, source secretSource, accepted bool, now time.Time,
) (previous *checker, holdSince time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case accepted || h.verified == stored:
		h.verified = stored
		h.verifiedSource = source
		h.replacement = nil
		return nil, time.Time{}
	case source.name != h.verifiedSource.name && source.exportTo != h.verifiedSource.exportTo:
		// The earlier API secret comes from another Secret, with another export-to annotation. This Secret's consent
		// must not decide where the tokens of that one go.
		return nil, time.Time{}
	case h.replacement != stored:
		h.replacement = stored
		h.holdSince = now
	}
	return h.verified, h.holdSince
}

// extendHold restarts the time that counts towards maxUnconfirmedHold.
func (h *secretHistory) extendHold(now time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.holdSince = now
}

// endHold forgets the previous API secret, unless another one has been verified meanwhile.
func (h *secretHistory) endHold(previous *checker) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.verified == previous {
		h.verified = nil
		h.replacement = nil
	}
}

// lastVerified returns the last API secret that the vendor accepted, or nil, and where it was stored.
func (h *secretHistory) lastVerified() (*checker, secretSource) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.verified, h.verifiedSource
}

// inherit takes over the verified API secret of another history, unless this history already has one.
func (h *secretHistory) inherit(verified *checker, source secretSource) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.verified == nil {
		h.verified = verified
		h.verifiedSource = source
	}
}
