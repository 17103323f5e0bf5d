package credstore

import (
	"context"
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

// A requirement says which of a tenant's API secrets can serve a user.
type requirement bool

const (
	primarySecret requirement = true
	anySecret     requirement = false
)

func requirementOf(use Use) requirement { return requirement(use.NeedsPrimarySecret()) }

// An answer is what the vendor said in one check of one key. The zero value means that there has been no check.
type answer struct {
	// reason is the reason of the condition CredentialsVerified for a user that needs the primary secret.
	reason, message string
	// skew is how far the vendor's clock was ahead. It is set only if skewKnown is true.
	skew      time.Duration
	skewKnown bool
}

// askVendor checks a key. It tries each of the options in turn, until the vendor either accepts or refuses the key.
func askVendor(
	ctx context.Context, tenant *issuer.Tenant, namespace string, key *issuer.MintingKey, options []loginradius.Options,
) answer {
	var a answer
	for _, option := range options {
		result := tenant.Check(ctx, namespace, key, option)
		a = answer{}
		_, a.reason, a.message = result.Verdict(bool(primarySecret))
		if result.Offset != nil {
			a.skew = *result.Offset
			a.skewKnown = true
		}
		if a.isConclusive() {
			break
		}
	}
	return a
}

// isConclusive reports whether the vendor either accepted or refused the key.
func (a answer) isConclusive() bool { return a.reason != "" && a.reason != v1alpha1.ReasonUnverified }

func (a answer) accepts(needed requirement) bool {
	servesOnlyTheAPI := a.reason == v1alpha1.ReasonAdditionalSecret || a.reason == v1alpha1.ReasonWrongSottKey
	return a.reason == v1alpha1.ReasonValid || (servesOnlyTheAPI && needed == anySecret)
}

func (a answer) refuses(needed requirement) bool { return a.isConclusive() && !a.accepts(needed) }

// A candidate is a key that tokens may be minted with, and what the vendor has said about it.
type candidate struct {
	key *issuer.MintingKey
	// secretName is the name of the Secret that the key was read from.
	secretName string
	// exportTo is the export-to annotation that this Secret had when a user took the key along to another one.
	exportTo string
	// latest is the answer of the last check, which ended at checkedAt.
	latest    answer
	checkedAt time.Time
	// conclusive is the last answer that either accepted or refused the key. A check that gets no clear answer does
	// not undo it.
	conclusive answer
}

// record stores the answer of a check that ended now.
func (c *candidate) record(latest answer, now time.Time) {
	if latest.skewKnown && c.latest.skewKnown && (latest.skew-c.latest.skew).Abs() <= time.Second {
		latest.skew = c.latest.skew // The skew is known only to a second, so this is no change.
	}
	c.latest = latest
	c.checkedAt = now
	if latest.isConclusive() {
		c.conclusive = latest
	}
}

// saysTheSameAs reports whether two candidates have the same key and the same answers.
func (c candidate) saysTheSameAs(other candidate) bool {
	return c.version() == other.version() && c.latest == other.latest && c.conclusive == other.conclusive
}

// version returns the version of the candidate's key, or zero if it has none.
func (c candidate) version() int64 { return versionOf(c.key) }

func versionOf(key *issuer.MintingKey) int64 {
	if key == nil {
		return 0
	}
	return key.Version
}

// clockIsTooFarOff reports whether the vendor would refuse a user's tokens because of the skew that it last showed.
func (c candidate) clockIsTooFarOff(use Use) bool {
	measured := c.latest
	if !measured.skewKnown {
		measured = c.conclusive
	}
	return measured.skewKnown && !use.ToleratesSkew(measured.skew)
}

// heldKey is the rule of the hold. It returns the previous key that tokens are minted with, or nil if they are minted
// with the stored key. Until the vendor accepts the stored key, that is the newest previous key that it has not
// refused.
func heldKey(stored candidate, previous []candidate, needed requirement) *issuer.MintingKey {
	if stored.conclusive.accepts(needed) {
		return nil
	}
	for _, c := range previous {
		if !c.conclusive.refuses(needed) {
			return c.key
		}
	}
	return nil
}
