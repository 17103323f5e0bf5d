package delivery

import (
	"context"
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/kubelet"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/core/token"
)

// A visit is one pass over one target.
type visit struct {
	*Job
	*slot
	outcome
	target targets.Target
	supply *supply
}

func (v *visit) deliver(ctx context.Context) {
	v.intend(intent{issuer: v.Issuer, entry: v.target.Index, request: v.Policy.Request})
	if !v.observe(ctx) || v.secret == nil && v.target.Leaving {
		return
	}
	if v.problem = v.secret.Conflict(v.Owner); v.problem != nil || v.Issuer == nil {
		return
	}
	cause := v.Policy.Decide(v.held, v.Clock.Now())
	switch {
	case v.Suspended:
		v.watchExpiry(cause)
	case cause == rotation.Fresh && v.checked == v.version():
		v.settle(*v.held)
	case cause == rotation.Fresh:
		v.write(ctx, *v.held, cause)
	case !v.waiting():
		v.renew(ctx, cause)
	}
}

func (v *visit) renew(ctx context.Context, cause rotation.Cause) {
	switch minted, failure := v.supply.token(v.held, cause); failure {
	case nil:
		v.write(ctx, minted, cause)
	case issuer.Pending:
		v.awaitVendor()
	default:
		v.fail(failure)
	}
}

// awaitVendor leaves the status as it stands, unless the token ends first.
func (v *visit) awaitVendor() {
	v.problem, v.unsettled = v.failure, true
	switch {
	case v.held == nil:
	case v.Clock.Now().Before(v.held.Ends()):
		v.wakeAt = v.held.Ends()
	case v.problem == nil:
		v.problem = problem.New(v1alpha1.ReasonExpired, problem.Change,
			"Secret %q holds an expired token, and the vendor has yet to give a new one; raise spec.validity or spec.renewBefore", v.target.NamespacedName)
	}
}

// observe brings the slot's Secret up to date, and reports whether it could.
func (v *visit) observe(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, Patience(v.Policy.RenewBefore))
	defer cancel()
	v.hold()

	var current *targets.Secret
	var err error
	switch {
	case !v.doubted:
		current, err = v.Store.Observe(ctx, v.target.NamespacedName, v.Owner, v.secret)
	case v.waiting():
		return false
	default:
		current, err = v.Store.Read(ctx, v.target.NamespacedName)
	}
	if err != nil {
		v.requestFailed("read", err)
		return false
	}
	if v.doubted = false; current != v.secret {
		v.secret = current
		v.hold()
	}
	return true
}

// hold notes the token that the target has, whatever else comes of the visit.
func (v *visit) hold() {
	v.held, v.renewsAt = nil, time.Time{}
	if v.secret.OwnedBy(v.Owner) && v.secret.Token != nil {
		v.held = v.secret.Token
		if !v.Suspended && (v.Issuer == nil || v.Policy.Sealer.Intact(*v.held)) {
			v.renewsAt = v.Policy.RenewsAt(*v.held)
		}
	}
}

func (v *visit) write(ctx context.Context, minted token.Token, cause rotation.Cause) {
	content := v.target.Content(minted, v.Issuer.Fields)
	v.templateProblem = content.Problem
	if v.secret == nil && content.Problem != nil {
		v.problem = content.Problem // A pod had better wait for the Secret than start without one of its files.
		return
	}
	change := targets.Update(v.secret, v.Owner, content)
	if change == nil {
		v.checked = v.version()
		v.settle(minted)
		return
	}
	dueAt := v.renewsAt
	if v.waiting() || !v.apply(ctx, "written", change) {
		return
	}
	// The reply, not the request, is what the Secret holds: a webhook may have changed it.
	if targets.Update(v.secret, v.Owner, content) == nil {
		v.checked = v.version()
	}
	v.settle(minted)
	if len(change.Data) > 0 {
		v.rewritten = &v.target.NamespacedName
	}
	if cause != rotation.Fresh {
		v.renewal = &Renewal{Cause: cause}
	}
	if cause == rotation.Due {
		v.renewal.Late = v.Clock.Since(dueAt)
	}
}

func (v *visit) apply(ctx context.Context, verb string, change *targets.Change) bool {
	ctx, cancel := context.WithTimeout(ctx, Patience(v.Policy.RenewBefore))
	defer cancel()
	stored, err := v.Store.Apply(ctx, change)
	if err != nil {
		v.requestFailed(verb, err)
		return false
	}
	v.secret = stored
	v.pause(v.Clock.Now(), repairInterval)
	return true
}

// settle reports a target that holds this token and all else that it should.
func (v *visit) settle(held token.Token) {
	v.recover()
	// A token that is new to this process may be one whose reply was lost, or the last leader's last.
	unseen := v.delivered == nil || v.delivered.Origin != held.Origin
	if unseen && v.Clock.Since(time.Unix(held.Origin.IssuedAt, 0)) < kubelet.Delay {
		v.rewritten = &v.target.NamespacedName
	}
	v.delivered, v.held, v.problem = &held, &held, v.templateProblem
	v.renewsAt = v.Policy.RenewsAt(held)
	v.wakeAt = v.renewsAt
}

// waiting reports whether the target must be left alone for now, and if so reports it as it last stood.
func (v *visit) waiting() bool {
	until := v.waitsUntil(v.Clock.Now())
	switch {
	case until.IsZero():
		return false
	case v.failure != nil:
		v.problem = v.failure
	case v.delivered != nil && v.races == 0:
		// A repair is under a second away. Another writer must not make the status flap.
		v.settle(*v.delivered)
	default:
		v.unsettled = true
	}
	v.wakeAt = until
	return true
}

func (v *visit) watchExpiry(cause rotation.Cause) {
	now := v.Clock.Now()
	switch {
	case cause == rotation.Missing || cause == rotation.Unsealed || cause == rotation.Early:
		v.problem = v.expired("holds no valid token")
	case now.Before(v.held.Ends()):
		v.wakeAt = v.held.Ends()
	default:
		v.problem = v.expired("holds a token that expired at " + v.held.ExpiresAt.UTC().Format(time.RFC3339))
	}
}

func (v *visit) expired(state string) *problem.Problem {
	return problem.New(v1alpha1.ReasonExpired, problem.Spec, "Secret %q %s, and renewal is suspended; set spec.suspend to false", v.target.NamespacedName, state)
}

func (v *visit) requestFailed(verb string, err error) {
	if targets.Raced(err) {
		v.doubted = true
		if v.races++; v.races <= maxRaces {
			v.problem, v.unsettled, v.wakeAt = v.failure, true, v.pause(v.Clock.Now(), raceDelay)
			return
		}
	}
	v.fail(targets.Failure(v.target.NamespacedName, verb, err))
}

func (v *visit) fail(failure *problem.Problem) {
	var expiresAt time.Time
	if v.held != nil {
		expiresAt = v.held.Ends()
	}
	now := v.Clock.Now()
	v.failures++
	v.failure, v.problem, v.failed = failure, failure, true
	v.wakeAt = v.pause(now, rotation.Backoff(v.failures, expiresAt, now))
}
