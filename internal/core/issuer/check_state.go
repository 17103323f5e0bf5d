package issuer

import (
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credcheck"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
)

// A checkState is what the checks so far have found out about one pair of credentials.
type checkState struct {
	// last is the result of the last check, or nil if none has ended yet.
	last *credcheck.Result
	// lastConclusive is the last result in which the vendor accepted or refused the credentials, or nil.
	lastConclusive *credcheck.Result
	// checkedAt is when the last check ended. Until one has, it is when the first check began.
	checkedAt time.Time
	// changedAt is when a check last ended with another outcome than the one before it.
	changedAt time.Time
}

// outcome returns the [credcheck.Result.Verdict] of the last check, in which valid is nil if the vendor did not say.
// An earlier refusal is returned instead if no check since then has been conclusive.
func (s checkState) outcome(mintsLocally bool) (valid *bool, reason, message string) {
	if s.lastConclusive != nil {
		valid, reason, message = s.lastConclusive.Verdict(mintsLocally)
		if !*valid {
			return valid, reason, message
		}
	}
	if s.last == nil {
		return nil, v1alpha1.ReasonUnverified, "LoginRadius has not answered yet"
	}
	return s.last.Verdict(mintsLocally)
}

// accepted reports whether the credentials are known to be valid.
func (s checkState) accepted(mintsLocally bool) bool {
	valid, _, _ := s.outcome(mintsLocally)
	return valid != nil && *valid
}

// refused reports whether the credentials are known to be invalid.
func (s checkState) refused(mintsLocally bool) bool {
	valid, _, _ := s.outcome(mintsLocally)
	return valid != nil && !*valid
}

// clockTooFarOff reports whether the operator's clock is so far from the vendor's that the vendor would refuse the
// resource's tokens. This concerns only the issuer Local.
func (s checkState) clockTooFarOff(sott *v1alpha1.SottToken) bool {
	var skew *time.Duration
	switch {
	case s.last != nil && s.last.Offset != nil:
		skew = s.last.Offset
	case s.lastConclusive != nil:
		skew = s.lastConclusive.Offset
	}
	if skew == nil || CallsVendor(sott) {
		return false
	}
	notYetValidWhenMinted := *skew < -sott.Backdate()-time.Second
	endsBeforeRenewal := *skew >= rotation.Margin(sott)
	return notYetValidWhenMinted || endsBeforeRenewal
}
