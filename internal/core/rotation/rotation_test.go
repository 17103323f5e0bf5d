package rotation_test

import (
	"fmt"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/sott-operator/sott-operator/internal/core/redact"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/token"
)

var noon = time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)

func policy(owner string, renewBefore time.Duration) rotation.Policy {
	return rotation.Policy{
		Sealer:           token.Sealer{Key: redact.New("key"), Owner: owner},
		RenewBefore:      renewBefore,
		SpecHash:         "shape",
		RenewRequestHash: "1",
	}
}

func mint(p rotation.Policy, now time.Time, validity time.Duration) token.Token {
	return p.Stamp(token.New("token", now, now, now.Add(validity), 0))
}

func TestDecideGivesTheCause(t *testing.T) {
	type facts struct {
		policy rotation.Policy
		held   *token.Token
		now    time.Time
	}
	for name, c := range map[string]struct {
		change func(*facts)
		want   rotation.Cause
	}{
		"untouched": {func(*facts) {}, rotation.Fresh},
		"a millisecond early": {
			func(f *facts) { f.now = f.policy.RenewsAt(*f.held).Add(-time.Millisecond) },
			rotation.Fresh,
		},
		"request withdrawn": {func(f *facts) { f.policy.RenewRequestHash = "" }, rotation.Fresh},
		"on time":           {func(f *facts) { f.now = f.policy.RenewsAt(*f.held) }, rotation.Due},
		"an hour ahead":     {func(f *facts) { f.now = noon.Add(time.Hour) }, rotation.Due},
		"an hour back":      {func(f *facts) { f.now = noon.Add(-time.Hour) }, rotation.NotYetValid},
		"no token":          {func(f *facts) { f.held = nil }, rotation.Missing},
		"value altered":     {func(f *facts) { f.held.Value = redact.New("x") }, rotation.SealMismatch},
		"start altered":     {func(f *facts) { f.held.NotBefore = noon.Add(-time.Hour) }, rotation.SealMismatch},
		"end altered":       {func(f *facts) { f.held.ExpiresAt = noon.Add(time.Hour) }, rotation.SealMismatch},
		"issuedAt altered":  {func(f *facts) { f.held.Origin.IssuedAt++ }, rotation.SealMismatch},
		"request forged": {func(f *facts) {
			f.held.Origin.RenewRequestHash = "2"
			f.policy.RenewRequestHash = "2"
		}, rotation.SealMismatch},
		"spec hash forged": {func(f *facts) {
			f.held.Origin.SpecHash = "x"
			f.policy.SpecHash = "x"
		}, rotation.SealMismatch},
		"other credentials": {func(f *facts) { f.policy.Sealer.Key = redact.New("x") }, rotation.SealMismatch},
		"other resource":    {func(f *facts) { f.policy.Sealer.Owner = "x" }, rotation.SealMismatch},
		"spec changed":      {func(f *facts) { f.policy.SpecHash = "x" }, rotation.SpecChanged},
		"new request":       {func(f *facts) { f.policy.RenewRequestHash = "2" }, rotation.Requested},
	} {
		f := facts{policy: policy("owner", 5*time.Minute), now: noon}
		f.held = new(mint(f.policy, noon, 10*time.Minute))
		c.change(&f)
		if got := f.policy.RenewalCause(f.held, f.now); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestRenewalIsNeverLateAndAtMostATenthEarly(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		validity := time.Duration(rapid.Int64Range(10e9, int64(87600*time.Hour)).Draw(r, "validity"))
		owner := rapid.String().Draw(r, "owner")
		renewBefore := time.Duration(rapid.Int64Range(1e9, int64(validity)-5e9).Draw(r, "renewBefore"))
		p := policy(owner, renewBefore)
		held := mint(p, noon.Add(time.Duration(rapid.Int64Range(0, 1e12).Draw(r, "now"))), validity)
		early := held.ExpiresAt.Add(-p.RenewBefore).Sub(p.RenewsAt(held))
		if early < 0 || early > (validity-p.RenewBefore+time.Second)/10 {
			r.Fatalf("%v early", early)
		}
	})
}

func TestATokenIsNeverDueAsSoonAsItIsMinted(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		// The life and the margin are independent, because a vendor may not give the validity that was asked for.
		p := policy("owner", time.Duration(rapid.Int64Range(1e9, 1e13).Draw(r, "renewBefore")))
		now := noon.Add(time.Duration(rapid.Int64Range(0, 1e12).Draw(r, "now")))
		held := mint(p, now, time.Duration(rapid.Int64Range(1e9, 1e13).Draw(r, "life")))
		if cause := p.RenewalCause(&held, now.Add(2*time.Second)); cause != rotation.Fresh {
			r.Fatal(cause)
		}
	})
}

func TestResourcesCreatedTogetherDriftApart(t *testing.T) {
	perSecond := map[int64]int{}
	for i := range 3000 {
		p := policy(fmt.Sprint("owner", i), 5*time.Minute)
		perSecond[p.RenewsAt(mint(p, noon, 10*time.Minute)).Unix()]++
	}
	for second, n := range perSecond {
		if n > 150 { // An even spread over the 30s of jitter would be 100 a second.
			t.Errorf("%d renewals at %d", n, second)
		}
	}
}
