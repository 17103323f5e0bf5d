package decision

import (
	"testing"
	"time"

	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/redact"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/token"
)

func TestDecide(t *testing.T) {
	noon := time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)
	policy := rotation.Policy{Sealer: token.Sealer{Key: redact.New("key"), Owner: "owner"}, RenewBefore: 30 * time.Second}
	held := new(policy.Stamp(token.New("token", noon, noon.Add(time.Minute), 0), noon))
	altered := *held
	altered.Value = redact.New("another")
	due, ends := policy.RenewsAt(*held), held.Ends()
	conflict, template := &problem.Problem{Reason: "conflict"}, &problem.Problem{Reason: "template"}

	type result struct {
		action Action
		cause  Cause
		// reason is the problem's.
		reason string
		wakeAt time.Time
	}
	renews := func(cause Cause) result { return result{action: Renew, cause: cause} }
	reports := func(reason string) result { return result{action: None, reason: reason} }
	nothing := result{action: None}
	gone := func(f *Facts) { f.Exists, f.Held = false, nil }

	for name, c := range map[string]struct {
		change func(*Facts)
		want   result
	}{
		"in order": {func(*Facts) {}, result{action: None, wakeAt: due}},
		"in order but for a template": {
			func(f *Facts) { f.TemplateProblem = template }, result{action: None, reason: "template", wakeAt: due},
		},
		"due":                      {func(f *Facts) { f.Now = due }, renews(TokenDue)},
		"due, with a bad template": {func(f *Facts) { f.Now, f.TemplateProblem = due, template }, renews(TokenDue)},
		"due, while being deleted": {func(f *Facts) { f.Now, f.Terminating = due, true }, renews(TokenDue)},
		"due, with no credentials": {func(f *Facts) { f.Now, f.CanMint = due, false }, nothing},
		"minting fails":            {func(f *Facts) { f.MintingFails = true }, renews(MintingFailed)},
		"new, key refused":         {func(f *Facts) { gone(f); f.KeyObjection = conflict }, reports("conflict")},
		"new, key being checked":   {func(f *Facts) { gone(f); f.AwaitsVendor = true }, nothing},
		"requested":                {func(f *Facts) { f.Policy.Request = "now" }, renews(RenewalRequested)},
		"another validity":         {func(f *Facts) { f.Policy.Shape = "other" }, renews(TokenRespecified)},
		"clock set back":           {func(f *Facts) { f.Now = noon.Add(-time.Hour) }, renews(ClockSetBack)},
		"other credentials":        {func(f *Facts) { f.Policy.Sealer.Key = redact.New("new") }, renews(CredentialsChanged)},
		"token altered":            {func(f *Facts) { f.Held = &altered }, renews(TokenAltered)},
		"token removed":            {func(f *Facts) { f.Held = nil }, renews(TokenAltered)},
		"altered before a restart": {func(f *Facts) { f.Held, f.LastGood = &altered, nil }, renews(TokenUnrecognised)},
		"handed over":              {func(f *Facts) { f.Held, f.LastGood = nil, nil }, renews(NoTokenYet)},
		"new":                      {func(f *Facts) { gone(f); f.LastGood = nil }, renews(NoTokenYet)},
		"deleted":                  {gone, renews(SecretDeleted)},
		"deleted, and optional":    {func(f *Facts) { gone(f); f.Optional = true }, nothing},
		"deleted, bad template":    {func(f *Facts) { gone(f); f.TemplateProblem = template }, reports("template")},
		"deleted, as its resource": {func(f *Facts) { gone(f); f.Terminating = true }, reports("Expired")},
		"a label removed":          {func(f *Facts) { f.Differs = true }, result{action: Repair, cause: ContentAltered}},
		"a label added to the spec": {
			func(f *Facts) { f.Differs, f.SpecChanged = true, true }, result{action: Repair, cause: ContentRespecified},
		},
		"someone else's": {func(f *Facts) { f.Held, f.Conflict = nil, conflict }, reports("conflict")},
		"suspended": {
			func(f *Facts) { f.Now, f.Suspended, f.Differs = due, true, true }, result{action: None, wakeAt: ends},
		},
		"suspended, and expired": {func(f *Facts) { f.Now, f.Suspended = ends, true }, reports("Expired")},
		"suspended, and emptied": {func(f *Facts) { f.Held, f.Suspended = nil, true }, reports("Expired")},
		"without consent": {
			func(f *Facts) { f.Unwanted, f.Differs = ConsentWithdrawn, true },
			result{action: Release, cause: ConsentWithdrawn},
		},
		"dropped, and released": {func(f *Facts) { f.Unwanted = TargetDropped }, nothing},
	} {
		facts := Facts{Now: noon, Policy: policy, CanMint: true, Exists: true, Held: held, LastGood: held}
		c.change(&facts)
		decided := Decide(facts)
		got := result{action: decided.Action, cause: decided.Cause, wakeAt: decided.WakeAt}
		if decided.Problem != nil {
			got.reason = decided.Problem.Reason
		}
		if got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}
