package status

import (
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/core/token"
)

func TestWhatAReportSaysAndWhenItWaits(t *testing.T) {
	now := time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)
	soon := now.Add(time.Second)
	valid := new(token.New("token", now.Add(-time.Hour), now.Add(-time.Hour), now.Add(time.Minute), 0))
	ended := new(token.New("token", now.Add(-time.Hour), now.Add(-time.Hour), now, 0))
	failed := &problem.Problem{Reason: "Failed"}
	const ready = "Issued"
	const waits = "the stored status stays"

	for name, c := range map[string]struct {
		// storedReason is the reason of the stored Ready condition.
		storedReason    string
		resourceProblem *problem.Problem
		targets         []Target
		// want is the reason of the Ready condition, or waits if the write is delayed.
		want string
	}{
		"in order":             {targets: []Target{{Token: valid}}, want: ready},
		"being renewed":        {targets: []Target{{Token: valid, Pending: true}}, want: waits},
		"ended while written":  {targets: []Target{{Token: ended, Pending: true}}, want: "Expired"},
		"ended while in line":  {targets: []Target{{Token: ended, RenewsAt: now}}, want: "Expired"},
		"found ended just now": {targets: []Target{{Token: ended, Pending: true, ReportAfter: soon}}, want: waits},
		"failed just now":      {targets: []Target{{Token: valid, Problem: failed, ReportAfter: soon}}, want: waits},
		"failing for a while":  {targets: []Target{{Token: valid, Problem: failed, ReportAfter: now}}, want: "Failed"},
		"one fails, one hangs": {targets: []Target{{Problem: failed}, {Pending: true}}, want: "Failed"},
		"the same, as stored": {
			storedReason: "Failed",
			targets:      []Target{{Problem: failed}, {Pending: true}},
			want:         waits,
		},
		"without credentials": {
			resourceProblem: failed,
			targets:         []Target{{Token: ended, RenewsAt: now}},
			want:            "Failed",
		},
	} {
		report := NewReport(&targets.Plan{}, c.resourceProblem, c.targets, now)
		if c.targets[0].Token == valid && (report.RecheckAt.IsZero() || report.RecheckAt.After(valid.Ends())) {
			t.Errorf("%s: the next check is at %v, which is not by the end of the token", name, report.RecheckAt)
		}
		stored := &v1alpha1.TokenStatus{Conditions: []metav1.Condition{{Type: "Ready", Reason: c.storedReason}}}
		got := ready
		switch {
		case report.ShouldDelayWrite(stored):
			got = waits
		case len(report.Problems) == 1:
			got = report.Problems[0].Reason
		case len(report.Problems) > 1:
			got = "several problems"
		}
		if got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
