package delivery

import (
	"cmp"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/backoff"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/token"
)

// facts are all that is known of one target at one moment.
type facts struct {
	name   types.NamespacedName
	now    time.Time
	policy rotation.Policy

	// What is asked for. An unwanted Secret is no longer a target, and an optional one is not missed.
	unwanted, optional, suspended, terminating, canMint bool

	// The Secret as last read or written. It is outdated if it has changed since, and justRead if that was learnt in this pass.
	exists, outdated, justRead bool
	held                       *token.Token
	// differs says that a write would change the Secret even with no new token.
	differs bool
	// A conflict forbids any write. The other two concern a part of the content, and the rest is still written.
	conflict, templateProblem, omission *problem.Problem

	// What has been tried. Delivered is the token that the target last held in good order.
	backoff                  backoff.State
	inFlight, awaitingVendor bool
	delivered                *token.Token
}

type action int

const (
	none action = iota
	read
	renew
	repair
	release
)

// A decision is what to do with a target, what to say of it, and when to look again. A zero time means none.
type decision struct {
	action action
	cause  rotation.Cause
	// idle says that nothing is left to do, and inOrder that this is because the target is as it should be.
	idle, inOrder bool

	held             *token.Token
	renewsAt, wakeAt time.Time
	problem          *problem.Problem
	// unsettled says that the target's state is not known until a request ends.
	unsettled bool
}

// decide is pure. Unless its decision is idle, it has an action, a time to wake, or a request whose end will wake it.
func decide(f facts) decision {
	d := need(f)
	// A write may follow a read that is already outdated, or a busy Secret would only ever be read.
	if f.outdated && (!f.justRead || d.action == none) {
		d = decision{action: read, cause: d.cause, held: d.held, renewsAt: d.renewsAt}
	}
	if d.action == none && !f.inFlight {
		d.idle = true
		return d
	}
	return pace(f, d)
}

// need says what the Secret calls for, as if any request could be sent at once.
func need(f facts) decision {
	if f.unwanted {
		if f.differs {
			return decision{action: release}
		}
		return decision{}
	}
	d := decision{held: f.held, cause: f.policy.Decide(f.held, f.now)}
	if f.held != nil && !f.suspended && (!f.canMint || d.cause != rotation.Unsealed) {
		d.renewsAt = f.policy.RenewsAt(*f.held)
	}
	switch {
	case !f.exists && f.optional:
	case !f.exists && f.terminating: // Making it again would work against the garbage collector.
		d.problem = problem.New(v1alpha1.ReasonExpired, problem.Change,
			"Secret %q is gone, and the resource is being deleted; see what its metadata.finalizers wait for, and then apply it again", f.name)
	case f.conflict != nil || !f.canMint:
		d.problem = f.conflict
	case f.suspended:
		d.problem, d.wakeAt = whileSuspended(f, d.cause)
	case !f.exists && f.templateProblem != nil:
		d.problem = f.templateProblem // A pod had better wait for the Secret than start without one of its files.
	case d.cause != rotation.Fresh:
		d.action = renew
	case f.differs:
		d.action = repair
	default:
		d.inOrder, d.problem, d.wakeAt = true, cmp.Or(f.templateProblem, f.omission), d.renewsAt
	}
	return d
}

func whileSuspended(f facts, cause rotation.Cause) (_ *problem.Problem, wakeAt time.Time) {
	state := "holds no valid token"
	if cause != rotation.Missing && cause != rotation.Unsealed && cause != rotation.Early {
		if f.now.Before(f.held.Ends()) {
			return nil, f.held.Ends()
		}
		state = "holds a token that expired at " + f.held.ExpiresAt.UTC().Format(time.RFC3339)
	}
	return problem.New(v1alpha1.ReasonExpired, problem.Spec, "Secret %q %s, and renewal is suspended; set spec.suspend to false", f.name, state), time.Time{}
}

// pace holds an action back until it may be sent, and says how the target stands meanwhile.
func pace(f facts, d decision) decision {
	retryAt := f.backoff.RetryAt(f.now)
	if f.inFlight || f.awaitingVendor || !retryAt.IsZero() {
		d.action = none
	}
	failure, excusedUntil := f.backoff.Problem(f.now)
	d.inOrder, d.problem, d.wakeAt = false, failure, rotation.Earlier(retryAt, excusedUntil)
	switch {
	case failure != nil:
	case f.policy.Decide(f.delivered, f.now) == rotation.Fresh:
		// A repair is moments away. Another writer must not make the status flap.
		d.held, d.renewsAt, d.problem = f.delivered, f.policy.RenewsAt(*f.delivered), cmp.Or(f.templateProblem, f.omission)
	case f.awaitingVendor && f.held != nil && !f.now.Before(f.held.Ends()):
		d.problem = problem.New(v1alpha1.ReasonExpired, problem.Change,
			"Secret %q holds an expired token, and the vendor has yet to give a new one; raise spec.validity or spec.renewBefore", f.name)
	case f.awaitingVendor && f.held != nil:
		d.unsettled, d.wakeAt = true, f.held.Ends()
	default:
		d.unsettled = true
	}
	return d
}
