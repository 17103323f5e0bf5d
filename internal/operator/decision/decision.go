// Package decision works out what to do with one target, and why. A target is a Secret that gets the token of a
// resource, which is a SottToken or an OpenTokToken.
//
// The package is pure: it sends no requests and reads no clock. Package controllers gathers the [Facts],
// calls [Decide], and carries out the [Decision].
//
// Each token is stored with a seal, which is an HMAC whose key comes from the credentials. The seal no longer
// matches when someone has altered the token, or when the credentials have changed.
package decision

import (
	"cmp"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/token"
)

// Facts are everything that is known about one target at one moment.
type Facts struct {
	// Name is the name of the target Secret.
	Name types.NamespacedName
	Now  time.Time
	// Policy decides whether a token must be replaced.
	Policy rotation.Policy

	// ReleaseCause is why the Secret must be released. It is [NoCause] for a Secret that is still a target.
	ReleaseCause Cause
	// Optional is true if the Secret is renewed while it exists, but is not created. That applies to a target
	// in a selected namespace that is being deleted.
	Optional bool
	// Suspended is the resource's spec.suspend.
	Suspended bool
	// Terminating is true if the resource has a deletion timestamp.
	Terminating bool
	// CanMint is true if the resource has usable credentials.
	CanMint bool
	// Withheld is set if it is unknown whether the target's namespace may have the token.
	Withheld *problem.Problem
	// LastMintFailed is true if the last attempt to mint a token for the resource failed.
	LastMintFailed bool
	// APIKeyProblem is set if the stored API key must not be written to this target, since it may be the API secret.
	APIKeyProblem *problem.Problem
	// APIKeyUnanswered is true if the API key must not be written until the vendor has said whether it knows the key.
	APIKeyUnanswered bool

	// Exists is true if the Secret exists.
	Exists bool
	// CurrentToken is the token in the Secret, or nil.
	CurrentToken *token.Token
	// ContentDiffers is true if a write would change the Secret even without a new token.
	// For a Secret that must be released, it is true if there is something left to remove.
	ContentDiffers bool
	// Conflict is set if the operator must not write to the Secret, for example because someone else owns it.
	Conflict *problem.Problem
	// TemplateProblem is set if a template cannot be rendered. An existing Secret still gets its other content.
	TemplateProblem *problem.Problem
	// OmissionProblem is set if the reserve, a label or an annotation has to be left out. The rest is still written.
	OmissionProblem *problem.Problem

	// LastGoodToken is the token that the target contained when this process last found it up to date, or nil.
	LastGoodToken *token.Token
	// SpecChanged is true if the resource's spec has changed since then.
	SpecChanged bool
}

// An Action is the kind of write that a target needs, if any.
type Action string

const (
	// None leaves the Secret as it is.
	None Action = "none"
	// Renew writes a new token.
	Renew Action = "renew"
	// Repair keeps the token, and corrects the Secret's other keys and its metadata.
	Repair Action = "repair"
	// Release removes everything that the operator wrote to the Secret. If the operator created the Secret
	// and no other data is left in it, the Secret is deleted.
	Release Action = "release"
)

// A Decision says what to do with a target, and what to report about it.
type Decision struct {
	Action Action
	// Cause is why a write is needed.
	Cause Cause
	// UpToDate is true if the target contains a token that is not due for renewal, and needs no write.
	UpToDate bool
	// APIKeyUnanswered is true if nothing can be written until the vendor has said whether it knows the API key.
	APIKeyUnanswered bool
	// Problem is what to report in the resource's status, or nil.
	Problem *problem.Problem
	// RenewsAt is when the current token is due for renewal, or zero if no renewal is planned.
	RenewsAt time.Time
	// RecheckAt is when the passing of time alone will change the decision, or zero if it will not.
	RecheckAt time.Time
}

// Decide returns the decision that follows from the facts. The reasons not to write are checked first,
// then the reasons to renew, and then the reasons to repair.
func Decide(f Facts) Decision {
	if f.ReleaseCause != NoCause {
		if f.ContentDiffers {
			return Decision{Action: Release, Cause: f.ReleaseCause}
		}
		return Decision{Action: None}
	}

	staleness := f.Policy.RenewalCause(f.CurrentToken, f.Now)
	d := Decision{Action: None, RenewsAt: renewsAt(f, staleness)}
	switch {
	case !f.Exists && f.Optional:
		// An optional Secret is not created, and its absence is not a problem.
	case !f.Exists && f.Terminating:
		// The garbage collector deletes the Secrets of a terminating resource, and would delete a new one too.
		d.Problem = problem.New(v1alpha1.ReasonExpired, problem.Change,
			"Secret %q is gone, and the resource is being deleted; "+
				"see what its metadata.finalizers wait for, and then apply it again", f.Name)
	case f.Conflict != nil || !f.CanMint:
		// Unusable credentials are reported once for the whole resource, and not for each target.
		d.Problem = f.Conflict
	case f.Withheld != nil:
		d.Problem = f.Withheld
	case f.Suspended:
		d.Problem, d.RecheckAt = checkSuspended(f, staleness)
	case f.APIKeyProblem != nil || f.APIKeyUnanswered:
		d.Problem = f.APIKeyProblem
		d.APIKeyUnanswered = f.APIKeyUnanswered
	case !f.Exists && f.TemplateProblem != nil:
		// It is better for a pod to wait for the Secret than to start without one of its files.
		d.Problem = f.TemplateProblem
	case staleness != rotation.Fresh:
		d.Action = Renew
		d.Cause = renewalCause(f, staleness)
	case f.LastMintFailed:
		// The token is not due yet, but minting one is the only way to find out whether the next renewal will work.
		d.Action = Renew
		d.Cause = MintingFailed
	case f.ContentDiffers && f.SpecChanged:
		d.Action = Repair
		d.Cause = ContentSpecChanged
	case f.ContentDiffers:
		d.Action = Repair
		d.Cause = ContentAltered
	default:
		d.UpToDate = true
		d.Problem = cmp.Or(f.TemplateProblem, f.OmissionProblem)
		d.RecheckAt = d.RenewsAt
	}
	return d
}

// renewsAt returns when the current token is due for renewal, or zero if no renewal is planned for it.
func renewsAt(f Facts, staleness rotation.Cause) time.Time {
	// The times of a token whose seal does not match cannot be trusted. Without credentials the seal
	// cannot be checked at all, so the times are then used as they are.
	untrusted := staleness == rotation.SealMismatch && f.CanMint
	if f.CurrentToken == nil || untrusted || f.Suspended {
		return time.Time{}
	}
	return f.Policy.RenewsAt(*f.CurrentToken)
}

// checkSuspended examines the target of a suspended resource. If its token is still valid, checkSuspended
// returns the token's expiry as the time to check again. Otherwise it returns a problem.
func checkSuspended(f Facts, staleness rotation.Cause) (_ *problem.Problem, recheckAt time.Time) {
	var state string
	switch {
	case staleness == rotation.Missing, staleness == rotation.SealMismatch, staleness == rotation.NotYetValid:
		state = "holds no valid token"
	case f.Now.Before(f.CurrentToken.Ends()):
		return nil, f.CurrentToken.Ends()
	default:
		state = "holds a token that expired at " + f.CurrentToken.ExpiresAt.UTC().Format(time.RFC3339)
	}
	expired := problem.New(v1alpha1.ReasonExpired, problem.Spec,
		"Secret %q %s, and renewal is suspended; set spec.suspend to false", f.Name, state)
	return expired, time.Time{}
}
