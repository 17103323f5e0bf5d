// Package delivery brings one resource's targets up to date.
//
// Each target is judged by what it holds itself, and written from a token that
// the operator minted. Nothing read from one Secret goes into another or moves
// another's renewal, so a tenant's copy can harm only that tenant.
package delivery

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/utils/clock"

	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/core/token"
)

// parallelism is how many of one resource's targets are handled at a time.
const parallelism = 16

// A Job is one pass over a resource's targets.
type Job struct {
	Store targets.Store
	Clock clock.PassiveClock

	Owner     targets.Owner
	Suspended bool
	Plan      *targets.Plan
	Policy    rotation.Policy
	// Issuer is nil without usable credentials. The targets are then only looked at.
	Issuer *issuer.Issuer
}

// A Ledger is what is remembered of one resource between passes. It saves reads
// and paces writes; losing it changes no Secret. The zero value is ready.
type Ledger struct {
	slots map[types.NamespacedName]*slot

	// minted is the last token, for targets that did not get it with the others.
	minted *token.Token
}

// Deliver renews and repairs what needs it. One target's failure does not hold up the others.
func (l *Ledger) Deliver(ctx context.Context, job Job) *Report {
	supply := &supply{job: &job, minted: l.minted}
	visits := make([]visit, len(job.Plan.Targets))
	for i, target := range job.Plan.Targets {
		visits[i] = visit{Job: &job, slot: l.slot(target.NamespacedName), target: target, supply: supply}
	}
	run(visits, func(v *visit) { v.deliver(ctx) })

	report := &Report{Problems: job.Plan.Problems, Skipped: job.Plan.Skipped.Len()}
	for i := range visits {
		report.add(&visits[i].outcome)
	}
	l.minted = supply.minted
	if len(visits) == 1 && len(report.Renewals) == 1 {
		l.minted = nil // No other target can want it, and one that loses it gets a new one.
	}
	return report
}

// Hurry lets targets that are backing off be tried at once.
func (l *Ledger) Hurry() {
	for _, s := range l.slots {
		s.wait = 0
	}
}

func (l *Ledger) slot(name types.NamespacedName) *slot {
	if l.slots[name] == nil {
		if l.slots == nil {
			l.slots = map[types.NamespacedName]*slot{}
		}
		l.slots[name] = &slot{}
	}
	return l.slots[name]
}

// run starts with the targets that worked last time, since a failing one may hang.
func run(visits []visit, step func(*visit)) {
	if len(visits) == 1 {
		step(&visits[0])
		return
	}
	var working, failing []*visit
	for i := range visits {
		if v := &visits[i]; v.failures == 0 {
			working = append(working, v)
		} else {
			failing = append(failing, v)
		}
	}
	var group errgroup.Group
	group.SetLimit(parallelism)
	for _, v := range append(working, failing...) {
		group.Go(func() error { step(v); return nil })
	}
	_ = group.Wait() // No step returns an error.
}

// Patience bounds a request, so that one that hangs ends while there is time for another.
func Patience(margin time.Duration) time.Duration {
	return min(max(margin/2, 2*time.Second), 15*time.Second)
}
