package delivery

import (
	"cmp"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
)

// A Report is what a pass found and did. A zero time means none.
type Report struct {
	// NotBefore and ExpiresAt are the window of the token that ends first.
	NotBefore, ExpiresAt time.Time
	RenewsAt             time.Time
	// LastsUntil is when the first target runs out of tokens, and Reserved says that at least one has a reserve.
	LastsUntil time.Time
	Reserved   bool
	// WakeAt is when the next pass is needed, if nothing changes before.
	WakeAt time.Time

	Problems []*problem.Problem
	// Skipped counts the selected namespaces that lack consent, and SkipNote may say why.
	Skipped  int
	SkipNote string
	// Busy says that something is left to do, and Unsettled that a target's state is not known until it is done.
	Busy, Unsettled bool

	// Renewals are the targets that got a new token, and Failures counts those that should have.
	Renewals []Renewal
	Failures int
	// Rewritten are the targets whose data pods may not have seen yet.
	Rewritten []types.NamespacedName
}

// A Renewal is a new token in one target.
type Renewal struct {
	Cause rotation.Cause
	// Late is how long after it was due the token was replaced. It means nothing for another cause.
	Late time.Duration
}

// Fail puts a problem that concerns all targets ahead of their own.
func (r *Report) Fail(p *problem.Problem) {
	if p != nil {
		r.Problems = slices.Insert(r.Problems, 0, p)
	}
}

func (r *Report) add(d decision, reserveEndsAt time.Time) {
	if d.held != nil {
		r.LastsUntil, r.Reserved = rotation.Earlier(r.LastsUntil, cmp.Or(reserveEndsAt, d.held.ExpiresAt)), r.Reserved || !reserveEndsAt.IsZero()
	}
	if d.held != nil && (r.ExpiresAt.IsZero() || d.held.ExpiresAt.Before(r.ExpiresAt)) {
		r.NotBefore, r.ExpiresAt = d.held.NotBefore, d.held.ExpiresAt
	}
	r.RenewsAt, r.WakeAt = rotation.Earlier(r.RenewsAt, d.renewsAt), rotation.Earlier(r.WakeAt, d.wakeAt)
	r.Unsettled, r.Busy = r.Unsettled || d.unsettled, r.Busy || !d.idle
	// Many targets can share one problem, such as a template.
	if d.problem != nil && !slices.ContainsFunc(r.Problems, func(p *problem.Problem) bool { return *p == *d.problem }) {
		r.Problems = append(r.Problems, d.problem)
	}
}
