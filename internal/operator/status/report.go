package status

import (
	"cmp"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/kubelet"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/core/token"
)

// A Target is how one Secret stands. A zero time means none.
type Target struct {
	Name types.NamespacedName
	// Token is the one that it holds, or nil.
	Token                   *token.Token
	RenewsAt, ReserveEndsAt time.Time
	// Required says that the Secret ought to exist and hold a token.
	Required bool
	// InOrder says that its token is fresh, and was minted with the present credentials.
	// Damaged says that it was altered.
	InOrder, Damaged bool
	// Unfinished says that work on the target is waiting for its turn, for the vendor or for the API server.
	Unfinished bool
	Problem    *problem.Problem
	// ReportFrom withholds bad news until then, because a write may mend it at once.
	ReportFrom time.Time
}

// A Report sums up a resource's targets. A zero time means none.
type Report struct {
	// NotBefore and ExpiresAt are the window of the token that ends first.
	NotBefore, ExpiresAt time.Time
	RenewsAt             time.Time
	// LastsUntil is when the first target runs out of tokens, and Reserved says that at least one has a reserve.
	LastsUntil time.Time
	Reserved   bool

	Problems []*problem.Problem
	// Skipped counts the selected namespaces that lack consent, and SkipNote may say why.
	Skipped  int
	SkipNote string
	// Incomplete says that how some target stands is not known until a write ends.
	Incomplete bool
	// WakeAt is when the report changes by itself.
	WakeAt time.Time

	// AnyInOrder says that at least one target has a token of the present credentials.
	AnyInOrder bool
	// Held is the least that any target has to offer a pod.
	Held kubelet.Held

	// The reconciler adds the rest.

	Refresh kubelet.Refresh
	// APIKeyDigest is empty if the stored one is to stay.
	APIKeyDigest, RefusalDigest string
	// Verified is the condition CredentialsVerified, or nil if the resource has none.
	Verified *metav1.Condition
}

// NewReport sums up the targets at one moment. General is a problem that concerns all of them, or nil.
func NewReport(plan *targets.Plan, general *problem.Problem, results []Target, now time.Time) *Report {
	r := &Report{Skipped: plan.Skipped.Len(), SkipNote: plan.SkipNote, Held: kubelet.Unlimited}
	r.addProblem(general)
	for _, p := range plan.Problems {
		r.addProblem(p)
	}
	for _, target := range results {
		r.addTimes(target)
		r.addHoldings(target, now)
		r.addState(target, general, now)
	}
	return r
}

func (r *Report) addTimes(target Target) {
	r.RenewsAt = rotation.Earlier(r.RenewsAt, target.RenewsAt)
	held := target.Token
	if held == nil {
		return
	}
	r.LastsUntil = rotation.Earlier(r.LastsUntil, cmp.Or(target.ReserveEndsAt, held.ExpiresAt))
	r.Reserved = r.Reserved || !target.ReserveEndsAt.IsZero()
	if r.ExpiresAt.IsZero() || held.ExpiresAt.Before(r.ExpiresAt) {
		r.NotBefore, r.ExpiresAt = held.NotBefore, held.ExpiresAt
	}
}

func (r *Report) addHoldings(target Target, now time.Time) {
	r.AnyInOrder = r.AnyInOrder || target.InOrder
	if !target.Required || now.Before(target.ReportFrom) {
		return
	}
	held := target.Token
	if held == nil || target.Damaged || !now.Before(held.Ends()) {
		r.Held.Missing = cmp.Or(r.Held.Missing, target.Name.String())
		return
	}
	if !target.RenewsAt.IsZero() {
		// The vendor may give a shorter token than was asked for.
		r.Held.Margin = min(r.Held.Margin, held.Ends().Sub(target.RenewsAt).Round(time.Second))
	}
	var ahead time.Duration
	if !target.ReserveEndsAt.IsZero() {
		ahead = target.ReserveEndsAt.Sub(held.ExpiresAt)
	}
	r.Held.Reserve = min(r.Held.Reserve, ahead)
}

func (r *Report) addState(target Target, general *problem.Problem, now time.Time) {
	if now.Before(target.ReportFrom) {
		r.Incomplete = true
		r.WakeAt = rotation.Earlier(r.WakeAt, target.ReportFrom)
		return
	}
	r.addProblem(target.Problem)
	r.Incomplete = r.Incomplete || target.Unfinished
	if target.Token == nil {
		return
	}

	ends := target.Token.Ends()
	switch {
	case now.Before(ends):
		r.WakeAt = rotation.Earlier(r.WakeAt, ends)
	case general != nil || target.Problem != nil: // That explains why the token was not renewed.
	case target.RenewsAt.IsZero() && !target.Unfinished:
		r.Incomplete = true // Renewal is suspended, and the target's own job is about to say so.
	default:
		r.addProblem(problem.New(v1alpha1.ReasonExpired, problem.Retry,
			"Secret %q holds a token that expired at %s, while its renewal was waiting for an answer; "+
				"check the API server, its admission webhooks and the vendor, or raise spec.renewBefore",
			target.Name, target.Token.ExpiresAt.UTC().Format(time.RFC3339)))
	}
}

// addProblem leaves out repeats, since many targets can share one problem, such as a template.
func (r *Report) addProblem(p *problem.Problem) {
	if p != nil && !slices.ContainsFunc(r.Problems, func(known *problem.Problem) bool { return *known == *p }) {
		r.Problems = append(r.Problems, p)
	}
}

// ShouldWait reports whether the stored status should stay until the writes that are under way have ended.
// It does not wait with a problem that the stored status does not show, since some writes take very long.
func (r *Report) ShouldWait(stored *v1alpha1.TokenStatus) bool {
	if !r.Incomplete {
		return false
	}
	if len(r.Problems) == 0 {
		return true
	}
	ready := meta.FindStatusCondition(stored.Conditions, v1alpha1.ConditionReady)
	saysSafe := meta.IsStatusConditionTrue(stored.Conditions, v1alpha1.ConditionSafeToMount)
	missingIsNews := r.Held.Missing != "" && saysSafe
	return ready != nil && ready.Reason == r.Problems[0].Reason && !missingIsNews
}
