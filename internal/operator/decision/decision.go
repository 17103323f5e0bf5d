// Package decision works out what to do with one target Secret, and why. It is pure: it sends no
// request and reads no clock. The reconciler gathers the facts, calls [Decide], and carries out the result.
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

// Facts are all that is known of one target at one moment.
type Facts struct {
	Name   types.NamespacedName
	Now    time.Time
	Policy rotation.Policy

	// Unwanted says why the Secret is no longer a target. It is [NoCause] for one that still is.
	Unwanted Cause
	// Optional says that the Secret is renewed while it exists, but is not created again.
	Optional bool
	// Suspended and Terminating describe the resource. CanMint says that it has usable credentials.
	Suspended, Terminating, CanMint bool
	// MintingFails says that the last attempt to mint for this resource failed.
	MintingFails bool
	// KeyObjection says why the stored API key must not reach this target.
	// AwaitsVendor says that the vendor is about to say whether it may.
	KeyObjection *problem.Problem
	AwaitsVendor bool

	Exists bool
	// Held is the token in the Secret, or nil.
	Held *token.Token
	// Differs says that a write would change the Secret even without a new token.
	Differs bool
	// Conflict forbids any write to the Secret.
	Conflict *problem.Problem
	// TemplateProblem and Omission each concern one part of the content. The rest is still written.
	TemplateProblem, Omission *problem.Problem

	// LastGood is the token that the target held when this process last found it in order, or nil.
	LastGood *token.Token
	// SpecChanged says that the resource's spec has changed since then.
	SpecChanged bool
}

// An Action is one kind of write, or none.
type Action string

// The actions.
const (
	None Action = "none"
	// Renew writes a new token.
	Renew Action = "renew"
	// Repair keeps the token, and writes whatever else is not as it should be.
	Repair Action = "repair"
	// Release takes out of the Secret all that the operator wrote, and deletes it if the operator created it.
	Release Action = "release"
)

// A Decision says what to do with a target, and what to report of it. A zero time means none.
type Decision struct {
	Action Action
	// Cause says why a write is needed.
	Cause Cause
	// InOrder says that the target holds a fresh token, and needs no write.
	InOrder bool
	// Deferred says that the decision waits for the vendor's first answer.
	Deferred bool
	Problem  *problem.Problem
	// RenewsAt is when the held token is due. WakeAt is when the decision changes by itself.
	RenewsAt, WakeAt time.Time
}

// Decide returns the decision that follows from the facts.
func Decide(f Facts) Decision {
	if f.Unwanted != NoCause {
		if f.Differs {
			return Decision{Action: Release, Cause: f.Unwanted}
		}
		return Decision{Action: None}
	}

	staleness := f.Policy.Decide(f.Held, f.Now)
	d := Decision{Action: None, RenewsAt: renewsAt(f, staleness)}
	switch {
	case !f.Exists && f.Optional:
	case !f.Exists && f.Terminating: // Creating it again would work against the garbage collector.
		d.Problem = problem.New(v1alpha1.ReasonExpired, problem.Change,
			"Secret %q is gone, and the resource is being deleted; "+
				"see what its metadata.finalizers wait for, and then apply it again", f.Name)
	case f.Conflict != nil || !f.CanMint:
		d.Problem = f.Conflict
	case f.Suspended:
		d.Problem, d.WakeAt = whileSuspended(f, staleness)
	case f.KeyObjection != nil || f.AwaitsVendor:
		d.Problem, d.Deferred = f.KeyObjection, f.AwaitsVendor
	case !f.Exists && f.TemplateProblem != nil:
		d.Problem = f.TemplateProblem // A pod had better wait for the Secret than start without one of its files.
	case staleness != rotation.Fresh:
		d.Action, d.Cause = Renew, renewalCause(f, staleness)
	case f.MintingFails: // Only a token shows that the next renewal can be made.
		d.Action, d.Cause = Renew, MintingFailed
	case f.Differs && f.SpecChanged:
		d.Action, d.Cause = Repair, ContentRespecified
	case f.Differs:
		d.Action, d.Cause = Repair, ContentAltered
	default:
		d.InOrder = true
		d.Problem = cmp.Or(f.TemplateProblem, f.Omission)
		d.WakeAt = d.RenewsAt
	}
	return d
}

// renewsAt returns when the held token is due, or zero if no renewal is planned for it.
func renewsAt(f Facts, staleness rotation.Cause) time.Time {
	// The times of a token with a broken seal mean nothing. Without credentials the seal cannot be checked.
	altered := staleness == rotation.Unsealed && f.CanMint
	if f.Held == nil || altered || f.Suspended {
		return time.Time{}
	}
	return f.Policy.RenewsAt(*f.Held)
}

func whileSuspended(f Facts, staleness rotation.Cause) (_ *problem.Problem, wakeAt time.Time) {
	state := "holds no valid token"
	if staleness != rotation.Missing && staleness != rotation.Unsealed && staleness != rotation.Early {
		if f.Now.Before(f.Held.Ends()) {
			return nil, f.Held.Ends()
		}
		state = "holds a token that expired at " + f.Held.ExpiresAt.UTC().Format(time.RFC3339)
	}
	return problem.New(v1alpha1.ReasonExpired, problem.Spec,
		"Secret %q %s, and renewal is suspended; set spec.suspend to false", f.Name, state), time.Time{}
}
