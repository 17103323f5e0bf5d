package delivery

import (
	"cmp"
	"time"

	"github.com/sott-operator/sott-operator/internal/core/backoff"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/internal/operator/requests"
	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
)

// A target is what is kept of one Secret between passes.
type target struct {
	// secret is the Secret as last read or written, or nil if there was none.
	secret   *targets.Secret
	observed watchcache.Observation
	// stale says that a write found the Secret changed, which the cache may not show for long.
	stale bool
	// cached is the cache's entry at the last pass.
	cached watchcache.Entry

	// intent is what all below is about.
	intent intent
	task   requests.Task[result]
	// differs says whether the Secret checked needs a write, which is costly to work out with a reserve.
	checked                 *targets.Secret
	differs                 bool
	templateProblem, noRoom *problem.Problem
	delivered               *token.Token
	// reserveEndsAt outlasts a Secret that is about to be made again, as delivered does.
	reserveEndsAt time.Time
}

// An intent is what the user asks for. When it changes, nothing waits.
type intent struct {
	// issuer is replaced when the spec or the credentials change.
	issuer  *issuer.Issuer
	entry   int
	request string
	wanted  bool
}

func (p *pass) gather(t *target, wanted targets.Target) facts {
	goal := p.goal
	f := facts{
		name: wanted.NamespacedName, policy: goal.Policy,
		unwanted: wanted.Spec == nil, optional: wanted.Leaving, suspended: goal.Suspended, terminating: goal.Owner.Terminating, canMint: goal.Issuer != nil,
		justRead: p.collect(t, wanted), inFlight: t.task.InFlight(), now: p.Caller.Now(),
	}
	asked := intent{goal.Issuer, wanted.Index, goal.Policy.Request, !f.unwanted}
	if asked != t.intent && !f.inFlight {
		*t = target{secret: t.secret, observed: t.observed, stale: t.stale, intent: asked}
	}
	f.outdated = !p.observe(t, wanted)
	f.exists, f.conflict, f.backoff = t.secret != nil, t.secret.Conflict(goal.Owner), t.task.Backoff
	if t.secret.OwnedBy(goal.Owner) {
		f.held, t.reserveEndsAt = t.secret.Token, t.secret.ReserveEndsAt()
	}
	switch {
	case asked != t.intent: // What is in flight was for another intent, and says nothing of this one.
		return f
	case f.unwanted:
		f.differs = targets.Removal(t.secret, goal.Owner, goal.Gone) != nil
	case f.held != nil && f.canMint && !f.inFlight:
		if t.checked != t.secret {
			content := goal.content(wanted, t.secret, *f.held)
			t.checked, t.differs = t.secret, targets.Update(t.secret, goal.Owner, content) != nil
			t.templateProblem, t.noRoom = content.Problem, content.NoRoom
		}
		f.differs = t.differs
	}
	if f.templateProblem, f.delivered = t.templateProblem, t.delivered; !f.unwanted {
		f.omission = cmp.Or(t.noRoom, t.secret.Clash(wanted.Spec))
	}
	return f
}

// collect takes in the result of the target's request, and reports whether that was a read.
func (p *pass) collect(t *target, wanted targets.Target) (wasRead bool) {
	ended := t.task.Collect(p.Caller)
	switch {
	case ended == nil:
		return false
	case ended.Outcome == backoff.Conflicted:
		t.stale = true
		return false
	case ended.Outcome != backoff.Succeeded:
		p.report.Failures++
		return false
	}
	r := ended.Value
	if r.observed != nil {
		t.secret, t.observed, t.stale = r.secret, *r.observed, false
	}
	if r.action == read {
		return true // A failure stands until the target is written, or found in order.
	}
	if r.altered {
		ended.Outcome, ended.Problem = backoff.Failed, targets.Altered(wanted.NamespacedName)
		p.report.Failures++
	}
	t.task.Record(p.Caller, ended.Attempt, ends(r.token))
	t.templateProblem = r.templateProblem
	if r.token != nil && !r.altered {
		t.delivered, t.checked, t.differs, t.noRoom = r.token, r.secret, false, r.noRoom
	}
	if r.rewritten {
		p.report.Rewritten = append(p.report.Rewritten, wanted.NamespacedName)
	}
	if r.renewal != nil {
		p.report.Renewals = append(p.report.Renewals, *r.renewal)
	}
	return false
}

// observe brings the target's Secret up to date from the cache, and reports whether that was enough.
func (p *pass) observe(t *target, wanted targets.Target) bool {
	cached := p.Cache.Secret(wanted.NamespacedName)
	if cached.Version != t.cached.Version && cached.Version != t.observed.Version() {
		t.task.Backoff = t.task.Backoff.Shortened(backoff.RepairInterval) // Someone may have removed the cause.
	}
	switch t.cached = cached.Entry; {
	case t.stale:
		return false
	case !cached.Supersedes(t.observed):
		return true
	case cached.Version == "":
		t.secret = nil
	case !p.goal.Owner.Claims(cached.Owner, cached.Controller):
		t.secret = targets.Foreign(wanted.NamespacedName, cached.Version, cached.Owner)
	default:
		return false
	}
	t.observed = cached.Observed(cached.Version)
	return true
}

// askVendor has a token that needs the vendor minted now, so that waiting for it takes no place among the requests.
func (p *pass) askVendor(t *target, f facts, cause rotation.Cause) facts {
	if p.vendorProblem == nil {
		_, p.vendorProblem = p.tokens.get(p.goal, f.held, cause, f.now)
	}
	if f.awaitingVendor = p.vendorProblem == issuer.Pending; !f.awaitingVendor && p.vendorProblem != nil {
		t.task.Record(p.Caller, backoff.Attempt{Outcome: backoff.Failed, Started: f.now, Ended: f.now, Problem: p.vendorProblem}, ends(f.held))
		f.backoff = t.task.Backoff
		p.report.Failures++
	}
	return f
}
