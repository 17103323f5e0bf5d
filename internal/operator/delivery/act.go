package delivery

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/kubelet"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/internal/operator/requests"
	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
)

// A job is one request for a target. It has its own copy of all that later passes change.
type job struct {
	targets  *Targets
	goal     *Goal
	wanted   targets.Target
	decision decision
	current  *targets.Secret
	held     *token.Token
	cached   watchcache.Entry
}

// A result is what came of a job that did not fail.
type result struct {
	action action
	// secret is the Secret as the job found or left it, unless observed is nil.
	secret   *targets.Secret
	observed *watchcache.Observation

	token                   *token.Token
	templateProblem, noRoom *problem.Problem
	renewal                 *Renewal
	// rewritten says that data was changed, and altered that admission stored something other than was written.
	rewritten, altered bool
}

func (p *pass) act(t *target, wanted targets.Target, held *token.Token, d decision) {
	if d.idle {
		t.task.Clear(p.Caller)
	}
	if d.inOrder {
		// A token that is new to this process may be one whose reply was lost, or the last leader's last.
		if unseen := t.delivered == nil || t.delivered.Origin != d.held.Origin; unseen && p.Caller.Now().Sub(time.Unix(d.held.Origin.IssuedAt, 0)) < kubelet.Delay {
			p.report.Rewritten = append(p.report.Rewritten, wanted.NamespacedName)
		}
		t.delivered = d.held
	}
	if d.action == none {
		return
	}
	j := &job{p.Targets, p.goal, wanted, d, t.secret, held, t.cached}
	request := requests.Request[result]{Namespace: wanted.Namespace, Route: requests.WriteSecret, ExpiresAt: ends(d.held), Send: j.write, Explain: j.explain}
	switch d.action {
	case read:
		request.Route, request.Send = requests.Read, j.read
		if d.held == nil {
			request.ExpiresAt = p.goal.ExpiresAt
		}
	case release:
		request.Send = j.release
	}
	p.report.WakeAt = rotation.Earlier(p.report.WakeAt, t.task.Start(p.Caller, request))
}

func (j *job) read(ctx context.Context) (result, error) {
	return j.found(j.targets.Store.Read(ctx, j.wanted.NamespacedName))
}

// write takes its token only now, after the Secret was observed, and then fails on any other
// version of it. So a process that was frozen meanwhile cannot put an older token over a newer one.
func (j *job) write(ctx context.Context) (result, error) {
	d := j.decision
	minted, failure := j.held, (*problem.Problem)(nil)
	if d.action == renew {
		minted, failure = j.targets.tokens.get(j.goal, j.held, d.cause, j.targets.Caller.Now())
	}
	if failure == issuer.Pending {
		return result{action: d.action}, nil // The vendor's token grew old while this waited.
	} else if failure != nil {
		return result{}, failure
	}
	content := j.goal.content(j.wanted, j.current, *minted)
	change := targets.Update(j.current, j.goal.Owner, content)
	if change == nil || j.current == nil && content.Problem != nil {
		return result{action: d.action, templateProblem: content.Problem}, nil
	}
	r, err := j.found(j.targets.Store.Apply(ctx, change))
	r.token, r.templateProblem, r.noRoom, r.rewritten = minted, content.Problem, content.NoRoom, len(change.Data) > 0
	r.altered = err == nil && targets.Update(r.secret, j.goal.Owner, content) != nil
	if d.action == renew && !r.altered {
		r.renewal = &Renewal{Cause: d.cause, Late: j.targets.Caller.Now().Sub(d.renewsAt)}
	}
	return r, err
}

func (j *job) release(ctx context.Context) (result, error) {
	// If the cache is behind, the event that it is waiting for brings another pass.
	if current, err := j.goal.Confirm(ctx); err != nil || !current {
		return result{action: release}, err
	}
	return j.found(j.targets.Store.Apply(ctx, targets.Removal(j.current, j.goal.Owner, j.goal.Gone)))
}

func (j *job) found(secret *targets.Secret, err error) (result, error) {
	version := ""
	if secret != nil {
		version = secret.Version
	}
	return result{action: j.decision.action, secret: secret, observed: new(j.cached.Observed(version))}, err
}

func (j *job) explain(err error) *problem.Problem {
	if failure, ok := errors.AsType[*problem.Problem](err); ok {
		return failure
	}
	return targets.Failure(j.wanted.NamespacedName, [...]string{read: "read", renew: "written", repair: "written", release: "released"}[j.decision.action], err)
}

func ends(held *token.Token) time.Time {
	if held == nil {
		return time.Time{}
	}
	return held.Ends()
}

// A tokenSource gives a resource's targets the same token, minted when the first needs it.
type tokenSource struct {
	mu     sync.Mutex
	minted *token.Token
}

func (s *tokenSource) get(goal *Goal, held *token.Token, cause rotation.Cause, now time.Time) (*token.Token, *problem.Problem) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if goal.Policy.Replaces(s.minted, held, cause, now) {
		return s.minted, nil
	}
	if cause != rotation.Due && cause != rotation.Requested {
		held = nil // It says nothing of the next one.
	}
	minted, failure := goal.Issuer.Mint(now, held)
	if failure != nil {
		return nil, failure
	}
	s.minted = new(goal.Policy.Stamp(minted, now))
	return s.minted, nil
}

func (s *tokenSource) forget() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.minted = nil
}
