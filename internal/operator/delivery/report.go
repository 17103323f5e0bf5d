package delivery

import (
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/token"
)

// A Report is what a pass found and did. A zero time means none.
type Report struct {
	// NotBefore and ExpiresAt are the window of the token that ends first.
	NotBefore, ExpiresAt time.Time
	RenewsAt             time.Time
	// WakeAt is when the next pass is needed, if nothing changes before.
	WakeAt time.Time

	Problems []*problem.Problem
	// Skipped counts the selected namespaces that lack consent.
	Skipped int
	// Unsettled says that a target is about to be tried again, so its state is not known yet.
	Unsettled bool

	// Renewals are the targets that got a new token, and Failures counts those that should have.
	Renewals []Renewal
	Failures int
	// Rewritten are the targets whose data pods may not have seen yet.
	Rewritten []types.NamespacedName
}

// A Renewal is a new token in one target.
type Renewal struct {
	Cause rotation.Cause
	// Late is how long after it was due the token was replaced, if that was the cause.
	Late time.Duration
}

// An outcome is one target's share of a report.
type outcome struct {
	held              *token.Token
	renewsAt, wakeAt  time.Time
	problem           *problem.Problem
	unsettled, failed bool
	renewal           *Renewal
	rewritten         *types.NamespacedName
}

// Fail puts a problem that concerns all targets ahead of their own.
func (r *Report) Fail(p *problem.Problem) {
	if p != nil {
		r.Problems = slices.Insert(r.Problems, 0, p)
	}
}

func (r *Report) add(o *outcome) {
	if o.held != nil && (r.ExpiresAt.IsZero() || o.held.ExpiresAt.Before(r.ExpiresAt)) {
		r.NotBefore, r.ExpiresAt = o.held.NotBefore, o.held.ExpiresAt
	}
	r.RenewsAt = rotation.Earlier(r.RenewsAt, o.renewsAt)
	r.WakeAt = rotation.Earlier(r.WakeAt, o.wakeAt)
	r.Unsettled = r.Unsettled || o.unsettled
	// Many targets can share one problem, such as a template.
	if o.problem != nil && !slices.ContainsFunc(r.Problems, func(p *problem.Problem) bool { return *p == *o.problem }) {
		r.Problems = append(r.Problems, o.problem)
	}
	if o.failed {
		r.Failures++
	}
	if o.renewal != nil {
		r.Renewals = append(r.Renewals, *o.renewal)
	}
	if o.rewritten != nil {
		r.Rewritten = append(r.Rewritten, *o.rewritten)
	}
}
