package delivery

import (
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/sott-operator/sott-operator/internal/core/backoff"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/redact"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/token"
)

const validity = time.Minute

var (
	noon   = time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)
	policy = rotation.Policy{Sealer: token.Sealer{Key: redact.New("key"), Owner: "owner"}, RenewBefore: validity / 2}
)

type minter struct{}

func (minter) Close() {}
func (minter) Mint(now time.Time, _ *token.Token) (token.Token, *problem.Problem) {
	return token.New("token", now, now.Add(validity), 0), nil
}

func mint(now time.Time) *token.Token {
	minted, _ := minter{}.Mint(now, nil)
	return new(policy.Stamp(minted, now))
}

func TestDecide(t *testing.T) {
	held := mint(noon)
	due, ends := policy.RenewsAt(*held), held.Ends()
	conflict, template := &problem.Problem{Reason: "conflict"}, &problem.Problem{Reason: "template"}
	after := func(outcome backoff.Outcome, at time.Time) backoff.State {
		return backoff.State{}.After(backoff.Attempt{Outcome: outcome, Started: at, Ended: at, Timeout: 5 * time.Second, Problem: &problem.Problem{Reason: "failed"}}, time.Time{})
	}
	type want struct {
		action action
		// says is the problem's reason, or "?" for a state that is not known yet.
		says   string
		wakeAt time.Time
	}
	for name, c := range map[string]struct {
		change func(*facts)
		want
	}{
		"in order":                        {func(*facts) {}, want{none, "", due}},
		"due":                             {func(f *facts) { f.now = due }, want{renew, "?", time.Time{}}},
		"due, and being written":          {func(f *facts) { f.now, f.inFlight = due, true }, want{none, "?", time.Time{}}},
		"never seen":                      {func(f *facts) { f.outdated, f.exists, f.held, f.delivered = true, false, nil, nil }, want{read, "?", time.Time{}}},
		"missing":                         {func(f *facts) { f.exists, f.held, f.delivered = false, nil, nil }, want{renew, "?", time.Time{}}},
		"missing, and not missed":         {func(f *facts) { f.exists, f.held, f.optional = false, nil, true }, want{}},
		"missing, with a bad template":    {func(f *facts) { f.exists, f.held, f.templateProblem = false, nil, template }, want{none, "template", time.Time{}}},
		"due, with a bad template":        {func(f *facts) { f.now, f.templateProblem = due, template }, want{renew, "?", time.Time{}}},
		"changed by someone":              {func(f *facts) { f.outdated = true }, want{read, "", time.Time{}}},
		"changed again since it was read": {func(f *facts) { f.outdated, f.justRead = true, true }, want{read, "", time.Time{}}},
		"the same, and damaged":           {func(f *facts) { f.outdated, f.justRead, f.differs = true, true, true }, want{repair, "", time.Time{}}},
		"damaged right after a write":     {func(f *facts) { f.held, f.backoff = nil, after(backoff.Succeeded, noon) }, want{none, "", noon.Add(time.Second)}},
		"someone else's":                  {func(f *facts) { f.held, f.conflict = nil, conflict }, want{none, "conflict", time.Time{}}},
		"due, with no credentials":        {func(f *facts) { f.now, f.canMint = due, false }, want{}},
		"due, while being deleted":        {func(f *facts) { f.now, f.terminating = due, true }, want{renew, "?", time.Time{}}},
		"gone, while being deleted":       {func(f *facts) { f.exists, f.held, f.terminating = false, nil, true }, want{none, "Expired", time.Time{}}},
		"suspended":                       {func(f *facts) { f.now, f.suspended, f.differs = due, true, true }, want{none, "", ends}},
		"suspended, and expired":          {func(f *facts) { f.now, f.suspended = ends, true }, want{none, "Expired", time.Time{}}},
		"suspended, and emptied":          {func(f *facts) { f.held, f.suspended = nil, true }, want{none, "Expired", time.Time{}}},
		"backing off":                     {func(f *facts) { f.now, f.backoff = due, after(backoff.Failed, due) }, want{none, "failed", due.Add(time.Second)}},
		"done backing off":                {func(f *facts) { f.now, f.backoff = ends, after(backoff.Failed, due) }, want{renew, "failed", time.Time{}}},
		"failed, though it landed":        {func(f *facts) { f.backoff = after(backoff.Failed, noon) }, want{none, "", due}},
		"just displaced":                  {func(f *facts) { f.now, f.backoff = due.Add(time.Second), after(backoff.Displaced, due) }, want{renew, "?", due.Add(5 * time.Second)}},
		"displaced long ago":              {func(f *facts) { f.now, f.backoff = ends, after(backoff.Displaced, due) }, want{renew, "failed", time.Time{}}},
		"waiting for the vendor":          {func(f *facts) { f.now, f.awaitingVendor = due, true }, want{none, "?", ends}},
		"the vendor is too late":          {func(f *facts) { f.now, f.awaitingVendor = ends, true }, want{none, "Expired", time.Time{}}},
		"dropped":                         {func(f *facts) { f.unwanted, f.differs, f.delivered = true, true, nil }, want{release, "?", time.Time{}}},
		"dropped, and released":           {func(f *facts) { f.unwanted = true }, want{}},
	} {
		f := facts{now: noon, policy: policy, canMint: true, exists: true, held: held, delivered: held}
		c.change(&f)
		d := decide(f)
		got := want{action: d.action, wakeAt: d.wakeAt}
		if d.unsettled {
			got.says = "?"
		} else if d.problem != nil {
			got.says = d.problem.Reason
		}
		if got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}

// A model is one Secret, and an operator that follows [decide] and does nothing else.
type model struct {
	*rapid.T
	facts
	tokens tokenSource
	// stored is the Secret's token, at version. The operator last saw it at seen.
	stored        *token.Token
	version, seen int
	lastWrite     time.Time
}

func (m *model) store(t *token.Token) { m.stored, m.version = t, m.version+1 }

// pass makes one, and sleeps as it says. Its request, if any, has this outcome; meanwhile runs while that is in flight.
func (m *model) pass(outcome backoff.Outcome, meanwhile func()) {
	d := decide(m.facts)
	m.justRead = false
	if d.idle {
		m.backoff = m.backoff.Cleared()
	}
	if d.action == none {
		if !d.wakeAt.After(m.now) || d.wakeAt.Sub(m.now) > backoff.MaxDelay {
			m.Fatalf("renewal has ended, or spins: %+v", d)
		}
		m.now = d.wakeAt
		return
	}
	attempt := backoff.Attempt{Outcome: outcome, Started: m.now, Timeout: 15 * time.Second, Problem: &problem.Problem{}}
	var minted *token.Token
	if d.action == renew {
		minted, _ = m.tokens.get(&Goal{Policy: policy, Issuer: &issuer.Issuer{Minter: minter{}}}, m.held, d.cause, m.now)
	}
	meanwhile()
	attempt.Ended = m.now
	switch {
	case outcome == backoff.Succeeded && d.action == read:
		m.held, m.seen, m.outdated, m.justRead = m.stored, m.version, false, true
		return
	case outcome == backoff.Succeeded && m.seen != m.version, outcome == backoff.Conflicted:
		attempt.Outcome, m.outdated = backoff.Conflicted, true
	case outcome == backoff.Succeeded:
		m.write(minted)
	}
	m.backoff = m.backoff.After(attempt, ends(m.held))
}

func (m *model) write(minted *token.Token) {
	if m.stored != nil && minted.Ends().Before(m.stored.Ends()) {
		m.Fatalf("a token that ends at %v was put over one that ends at %v", minted.Ends(), m.stored.Ends())
	}
	if gap := m.now.Sub(m.lastWrite); gap < backoff.RepairInterval {
		m.Fatalf("two writes are %v apart", gap)
	}
	m.store(minted)
	m.held, m.delivered, m.seen, m.lastWrite = minted, minted, m.version, m.now
}

func TestNoSequenceOfOutcomesEndsRenewalWritesTooFastOrPutsAnOlderTokenOverANewer(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		m := &model{T: r, facts: facts{now: noon, policy: policy, canMint: true, exists: true}}
		event := func() {
			switch rapid.IntRange(0, 7).Draw(r, "event") {
			case 0:
				m.store(nil) // Someone overwrites the token.
			case 1:
				m.store(mint(m.now)) // Another leader renews it, or a write lands whose reply was lost.
			case 2:
				m.backoff = m.backoff.Shortened(0) // A recovery.
			case 3:
				m.now = m.now.Add(time.Duration(rapid.Int64Range(0, int64(2*validity)).Draw(r, "frozen")))
			case 4, 5:
				m.outdated = m.outdated || m.seen != m.version // The watch catches up.
			}
		}
		for range 200 {
			event()
			m.pass(backoff.Outcome(max(rapid.IntRange(-4, int(backoff.Displaced)).Draw(r, "outcome"), 0)), func() { event(); event() })
		}

		// Left in peace, it has a valid token once its back-off is over, and from then on.
		m.outdated = m.outdated || m.seen != m.version
		for settled, passes := m.now.Add(backoff.MaxDelay+backoff.RepairInterval), 0; m.now.Before(settled.Add(3 * validity)); passes++ {
			m.pass(backoff.Succeeded, func() {})
			if passes > 100 || m.now.After(settled) && (m.stored == nil || !m.now.Before(m.stored.Ends())) {
				r.Fatalf("after %d passes in peace the Secret holds %+v", passes, m.stored)
			}
		}
	})
}
