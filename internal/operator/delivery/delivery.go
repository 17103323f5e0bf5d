// Package delivery brings one resource's targets up to date.
//
// Each target is judged by what it holds itself, and written from a token that
// the operator minted. Nothing read from one Secret goes into another or moves
// another's renewal, so a tenant's copy can harm only that tenant.
package delivery

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/internal/operator/requests"
	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
)

// A Goal is what one pass wants of a resource's Secrets. It is not changed once a pass has it.
type Goal struct {
	Owner targets.Owner
	// Plan has the targets. It is empty if the resource is Gone.
	Plan            *targets.Plan
	Gone, Suspended bool
	Policy          rotation.Policy
	// Issuer is nil without usable credentials. The targets are then only looked at.
	Issuer *issuer.Issuer
	// ExpiresAt, from the status, places the first read of a target in line. It decides nothing.
	ExpiresAt time.Time

	// Keep says whether a Secret that is not in the plan is left as it is, rather than released.
	Keep func(types.NamespacedName) bool
	// Confirm asks the API server whether the resource is still as the goal assumes, before anything is removed.
	Confirm func(context.Context) (bool, error)
}

func (g *Goal) content(wanted targets.Target, current *targets.Secret, minted token.Token) targets.Content {
	if g.Issuer.Reserve == nil {
		return wanted.Content(current, minted, g.Issuer.Fields, nil)
	}
	return wanted.Content(current, minted, g.Issuer.Fields, g.Issuer.Reserve(minted))
}

// Targets are one resource's Secrets. What is kept of them between passes saves
// reads and paces writes; losing it changes no Secret.
type Targets struct {
	Cache  *watchcache.Cache
	Store  targets.Store
	Caller *requests.Caller

	all    map[types.NamespacedName]*target
	tokens tokenSource
}

// Sync starts the requests that the goal calls for, and waits for none.
func (ts *Targets) Sync(goal *Goal) *Report {
	p := &pass{Targets: ts, goal: goal, report: &Report{Problems: goal.Plan.Problems, Skipped: goal.Plan.Skipped.Len(), SkipNote: goal.Plan.SkipNote}}
	for _, wanted := range goal.Plan.Targets {
		p.sync(wanted)
	}
	if len(goal.Plan.Targets) == 1 && len(p.report.Renewals) == 1 {
		ts.tokens.forget() // No other target can want it, and one that loses it gets a new one.
	}

	// A target's own state also knows of writes that the cache has not seen yet.
	written := ts.Cache.WrittenFor(goal.Owner)
	others := slices.DeleteFunc(slices.AppendSeq(slices.Clone(written), maps.Keys(ts.all)), goal.Plan.Serves)
	slices.SortFunc(others, func(a, b types.NamespacedName) int { return strings.Compare(a.String(), b.String()) })
	for _, name := range slices.Compact(others) {
		// The state outlasts its Secret's entry in the cache, or that entry would be read again and again.
		if goal.Keep(name) || p.sync(targets.Target{NamespacedName: name}).idle && !slices.Contains(written, name) {
			if t := ts.all[name]; t != nil {
				t.task.Withdraw(ts.Caller)
			}
			delete(ts.all, name)
		}
	}
	return p.report
}

// Withdraw takes back the requests that have not been sent.
func (ts *Targets) Withdraw() {
	for _, t := range ts.all {
		t.task.Withdraw(ts.Caller)
	}
}

type pass struct {
	*Targets
	goal   *Goal
	report *Report
	// vendorProblem is what minting came to in this pass, so that the vendor is asked once for all targets.
	vendorProblem *problem.Problem
}

// sync takes one Secret through a pass. One with no spec is unwanted.
func (p *pass) sync(wanted targets.Target) decision {
	t := p.all[wanted.NamespacedName]
	if t == nil {
		if p.all == nil {
			p.all = map[types.NamespacedName]*target{}
		}
		t = &target{}
		p.all[wanted.NamespacedName] = t
	}
	f := p.gather(t, wanted)
	d := decide(f)
	if d.action == renew && p.goal.Issuer.Remote {
		d = decide(p.askVendor(t, f, d.cause))
	}
	p.act(t, wanted, f.held, d)
	p.report.add(d, t.reserveEndsAt)
	return d
}
