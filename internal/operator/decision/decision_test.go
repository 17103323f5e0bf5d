package decision

import (
	"testing"
	"time"

	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/redact"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/token"
)

// Each case starts from the facts of a target that is up to date, and changes some of them.
func TestDecide(t *testing.T) {
	noon := time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)
	sealer := token.Sealer{Key: redact.New("key"), Owner: "owner"}
	policy := rotation.Policy{Sealer: sealer, RenewBefore: 30 * time.Second}
	current := new(policy.Stamp(token.New("token", noon, noon, noon.Add(time.Minute), 0)))
	altered := *current
	altered.Value = redact.New("another")
	due := policy.RenewsAt(*current)
	ends := current.Ends()
	conflict := &problem.Problem{Reason: "conflict"}
	template := &problem.Problem{Reason: "template"}

	type result struct {
		action Action
		cause  Cause
		// reason is the reason of the decision's problem, or empty if it has none.
		reason    string
		recheckAt time.Time
	}
	renews := func(cause Cause) result { return result{action: Renew, cause: cause} }
	reports := func(reason string) result { return result{action: None, reason: reason} }
	nothing := result{action: None}
	gone := func(f *Facts) {
		f.Exists = false
		f.CurrentToken = nil
	}

	for name, c := range map[string]struct {
		change func(*Facts)
		want   result
	}{
		"up to date": {
			change: func(*Facts) {},
			want:   result{action: None, recheckAt: due},
		},
		"up to date but for a template": {
			change: func(f *Facts) { f.TemplateProblem = template },
			want:   result{action: None, reason: "template", recheckAt: due},
		},
		"due": {
			change: func(f *Facts) { f.Now = due },
			want:   renews(TokenDue),
		},
		"due, with a bad template": {
			change: func(f *Facts) {
				f.Now = due
				f.TemplateProblem = template
			},
			want: renews(TokenDue),
		},
		"due, while being deleted": {
			change: func(f *Facts) {
				f.Now = due
				f.Terminating = true
			},
			want: renews(TokenDue),
		},
		"due, with no credentials": {
			change: func(f *Facts) {
				f.Now = due
				f.CanMint = false
			},
			want: nothing,
		},
		"minting fails": {
			change: func(f *Facts) { f.LastMintFailed = true },
			want:   renews(MintingFailed),
		},
		"new, key refused": {
			change: func(f *Facts) {
				gone(f)
				f.APIKeyProblem = conflict
			},
			want: reports("conflict"),
		},
		"new, key being checked": {
			change: func(f *Facts) {
				gone(f)
				f.APIKeyUnanswered = true
			},
			want: nothing,
		},
		"requested": {
			change: func(f *Facts) { f.Policy.RenewRequestHash = "now" },
			want:   renews(RenewalRequested),
		},
		"another validity": {
			change: func(f *Facts) { f.Policy.SpecHash = "other" },
			want:   renews(TokenSpecChanged),
		},
		"clock set back": {
			change: func(f *Facts) { f.Now = noon.Add(-time.Hour) },
			want:   renews(ClockSetBack),
		},
		"other credentials": {
			change: func(f *Facts) { f.Policy.Sealer.Key = redact.New("new") },
			want:   renews(CredentialsChanged),
		},
		"token altered": {
			change: func(f *Facts) { f.CurrentToken = &altered },
			want:   renews(TokenAltered),
		},
		"token removed": {
			change: func(f *Facts) { f.CurrentToken = nil },
			want:   renews(TokenAltered),
		},
		"altered before a restart": {
			change: func(f *Facts) {
				f.CurrentToken = &altered
				f.LastGoodToken = nil
			},
			want: renews(TokenUnrecognised),
		},
		"adopted": {
			change: func(f *Facts) {
				f.CurrentToken = nil
				f.LastGoodToken = nil
			},
			want: renews(NoTokenYet),
		},
		"new": {
			change: func(f *Facts) {
				gone(f)
				f.LastGoodToken = nil
			},
			want: renews(NoTokenYet),
		},
		"deleted": {
			change: gone,
			want:   renews(SecretDeleted),
		},
		"deleted, and optional": {
			change: func(f *Facts) {
				gone(f)
				f.Optional = true
			},
			want: nothing,
		},
		"deleted, bad template": {
			change: func(f *Facts) {
				gone(f)
				f.TemplateProblem = template
			},
			want: reports("template"),
		},
		"deleted, as its resource": {
			change: func(f *Facts) {
				gone(f)
				f.Terminating = true
			},
			want: reports("Expired"),
		},
		"a label removed": {
			change: func(f *Facts) { f.ContentDiffers = true },
			want:   result{action: Repair, cause: ContentAltered},
		},
		"a label added to the spec": {
			change: func(f *Facts) {
				f.ContentDiffers = true
				f.SpecChanged = true
			},
			want: result{action: Repair, cause: ContentSpecChanged},
		},
		"someone else's": {
			change: func(f *Facts) {
				f.CurrentToken = nil
				f.Conflict = conflict
			},
			want: reports("conflict"),
		},
		"suspended": {
			change: func(f *Facts) {
				f.Now = due
				f.Suspended = true
				f.ContentDiffers = true
			},
			want: result{action: None, recheckAt: ends},
		},
		"suspended, and expired": {
			change: func(f *Facts) {
				f.Now = ends
				f.Suspended = true
			},
			want: reports("Expired"),
		},
		"suspended, and emptied": {
			change: func(f *Facts) {
				f.CurrentToken = nil
				f.Suspended = true
			},
			want: reports("Expired"),
		},
		"without consent": {
			change: func(f *Facts) {
				f.ReleaseCause = ConsentWithdrawn
				f.ContentDiffers = true
			},
			want: result{action: Release, cause: ConsentWithdrawn},
		},
		"dropped, and released": {
			change: func(f *Facts) { f.ReleaseCause = TargetDropped },
			want:   nothing,
		},
	} {
		facts := Facts{
			Now:           noon,
			Policy:        policy,
			CanMint:       true,
			Exists:        true,
			CurrentToken:  current,
			LastGoodToken: current,
		}
		c.change(&facts)
		decided := Decide(facts)
		got := result{action: decided.Action, cause: decided.Cause, recheckAt: decided.RecheckAt}
		if decided.Problem != nil {
			got.reason = decided.Problem.Reason
		}
		if got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}
