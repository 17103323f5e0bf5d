package status

import (
	"cmp"
	"fmt"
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

// A Target is the state of one target Secret, as the reconciler last found it.
type Target struct {
	Name types.NamespacedName
	// Token is the token in the Secret, or nil.
	Token *token.Token
	// RenewsAt is when the token is due for renewal, or zero if no renewal is planned.
	RenewsAt time.Time
	// ReserveEndsAt is when the last token of the Secret's reserve expires, or zero if it has no reserve.
	ReserveEndsAt time.Time
	// Required is true if the Secret should exist and contain a token.
	Required bool
	// UpToDate is true if the token is not due for renewal, and was minted with the current credentials.
	UpToDate bool
	// TokenAltered is true if someone other than the operator is known to have changed the token.
	TokenAltered bool
	// NotRenewed is true if the Secret, or one of its templates, is known to get no new tokens.
	NotRenewed bool
	// Pending is true if the work on the target is waiting in the queue, for the vendor, or for the API server.
	Pending bool
	// WaitsFor says what a pending job waits for, and what to change.
	WaitsFor string
	// Problem is what is wrong with the target, or nil.
	Problem *problem.Problem
	// ReportAfter delays the report of a problem, or of a missing or expired token, until this time,
	// because a write may be about to fix it. Zero means no delay.
	ReportAfter time.Time
}

// A Report combines the states of all of a resource's targets. A time is zero if no target has such a time.
type Report struct {
	// NotBefore and ExpiresAt are the times of the token that expires first.
	NotBefore time.Time
	ExpiresAt time.Time
	// RenewsAt is the earliest planned renewal.
	RenewsAt time.Time
	// TokensRunOutAt is the earliest time at which a target has no valid token left, counting its reserve.
	TokensRunOutAt time.Time
	// HasReserve is true if at least one target has a reserve.
	HasReserve bool

	// Problems are the reasons why the resource is not Ready. The first one gives the condition its reason.
	Problems []*problem.Problem
	// Wait is the first of Problems that says that a target is still waiting for its turn, or nil.
	Wait *problem.Problem
	// SkippedNamespaces counts the namespaces that match a selector, but get no target because consent is missing.
	SkippedNamespaces int
	// SkipNote is an optional sentence that explains why consent is missing.
	SkipNote string
	// Incomplete is true if the state of some target will not be known until its job has finished.
	Incomplete bool
	// RecheckAt is when the passing of time alone will change the report.
	RecheckAt time.Time

	// AnyUpToDate is true if at least one target is up to date, which shows that the current credentials are in use.
	AnyUpToDate bool
	// WorstCase has the smallest margin and reserve of any target, and names a target that has no valid token.
	// The margin is the life that a token has left when it is renewed. SafeToMount is computed from this.
	WorstCase kubelet.Coverage

	// firstToExpire is the token that has the report's NotBefore and ExpiresAt, or nil.
	firstToExpire *token.Token

	// NewReport leaves the remaining fields for its caller to set.

	// Effective is the resource with the spec that its tokens are minted from.
	Effective v1alpha1.Resource
	// Limits is the new status.limits.
	Limits *v1alpha1.Limits
	// PodRefresh says whether pod refresh is enabled, and whether it works.
	PodRefresh kubelet.Refresh
	// APIKeyDigest is the new status.apiKeyDigest. If it is empty, the stored value is kept.
	APIKeyDigest string
	// RefusedCredentialsDigest is the new status.refusedCredentialsDigest.
	RefusedCredentialsDigest string
	// APISecretUnused is the new status.apiSecretUnused.
	APISecretUnused bool
	// CredentialsVerified is the condition of that name, or nil if the resource should not have it.
	CredentialsVerified *metav1.Condition
}

// NewReport combines the states of a resource's targets at one moment.
// resourceProblem is a problem that affects all targets, such as missing credentials, or nil.
func NewReport(plan *targets.Plan, resourceProblem *problem.Problem, states []Target, now time.Time) *Report {
	skipped, skipNote := plan.Skipped()
	r := &Report{SkippedNamespaces: skipped.Len(), SkipNote: skipNote, WorstCase: kubelet.Unlimited}
	r.addProblem(resourceProblem)
	for _, p := range plan.Problems {
		r.addProblem(p)
	}
	for _, target := range states {
		if target.UpToDate {
			r.AnyUpToDate = true
		}
		r.addTimes(target)
		r.addToWorstCase(target, now)
		r.addReadiness(target, resourceProblem, now)
	}
	r.addPlanToWorstCase(plan, resourceProblem)
	return r
}

// addPlanToWorstCase notes the faults that no single target shows.
func (r *Report) addPlanToWorstCase(plan *targets.Plan, resourceProblem *problem.Problem) {
	worst := &r.WorstCase
	for _, refusal := range plan.Refusals {
		if refusal.Spec.NamespaceSelector == nil {
			worst.Missing = cmp.Or(worst.Missing, holdsNoValidToken(refusal.NamespacedName))
		}
	}
	switch {
	case resourceProblem != nil && resourceProblem.TokensRefused:
		worst.Missing = cmp.Or(worst.Missing, "The vendor refuses the tokens that the targets hold")
	case resourceProblem != nil:
		worst.NotRenewed = "No new valid token can be minted"
	case len(plan.Problems) > 0:
		worst.NotRenewed = cmp.Or(worst.NotRenewed, "An entry of spec.targets cannot be served")
	case r.ExpiresAt.IsZero() && !r.Incomplete:
		worst.Missing = cmp.Or(worst.Missing, "No target holds a token")
	}
}

func holdsNoValidToken(secret types.NamespacedName) string {
	return fmt.Sprintf("Secret %q holds no valid token", secret)
}

// addTimes replaces each of the report's times with the target's, if the target's is earlier.
func (r *Report) addTimes(target Target) {
	r.RenewsAt = rotation.Earlier(r.RenewsAt, target.RenewsAt)
	current := target.Token
	if current == nil {
		return
	}
	runsOutAt := cmp.Or(target.ReserveEndsAt, current.ExpiresAt)
	r.TokensRunOutAt = rotation.Earlier(r.TokensRunOutAt, runsOutAt)
	if !target.ReserveEndsAt.IsZero() {
		r.HasReserve = true
	}
	if r.ExpiresAt.IsZero() || current.ExpiresAt.Before(r.ExpiresAt) {
		r.NotBefore = current.NotBefore
		r.ExpiresAt = current.ExpiresAt
		r.firstToExpire = current
	}
}

// addToWorstCase lowers the report's margin and reserve to the target's, or notes that it has no valid token.
func (r *Report) addToWorstCase(target Target, now time.Time) {
	if !target.Required || now.Before(target.ReportAfter) {
		return
	}
	current := target.Token
	hasValidToken := current != nil && !target.TokenAltered && now.Before(current.Ends())
	if !hasValidToken {
		r.WorstCase.Missing = cmp.Or(r.WorstCase.Missing, holdsNoValidToken(target.Name))
		return
	}
	if target.NotRenewed && r.WorstCase.NotRenewed == "" {
		r.WorstCase.NotRenewed = fmt.Sprintf("Secret %q, or one of its files, gets no new tokens", target.Name)
	}
	if !target.RenewsAt.IsZero() {
		// The margin is taken from the token and not from the spec, because the vendor may shorten a token's life.
		margin := current.Ends().Sub(target.RenewsAt).Round(time.Second)
		r.WorstCase.Margin = min(r.WorstCase.Margin, margin)
	}
	var reserveLength time.Duration
	if !target.ReserveEndsAt.IsZero() {
		reserveLength = target.ReserveEndsAt.Sub(current.ExpiresAt)
	}
	r.WorstCase.Reserve = min(r.WorstCase.Reserve, reserveLength)
}

const waitsForAnswer = "an answer; check the API server, its admission webhooks and the vendor, " +
	"or raise spec.renewBefore"

// addReadiness adds what the Ready condition needs to know about a target: its problem, whether its state is
// known yet, and whether its token has expired.
func (r *Report) addReadiness(target Target, resourceProblem *problem.Problem, now time.Time) {
	if now.Before(target.ReportAfter) {
		r.Incomplete = true
		r.RecheckAt = rotation.Earlier(r.RecheckAt, target.ReportAfter)
		return
	}
	r.addProblem(target.Problem)
	if target.Pending {
		r.Incomplete = true
		r.Wait = cmp.Or(r.Wait, target.Problem)
	}
	if target.Token == nil {
		return
	}
	expiry := target.Token.Ends()
	if now.Before(expiry) {
		r.RecheckAt = rotation.Earlier(r.RecheckAt, expiry)
		return
	}

	// The token has expired.
	switch {
	case resourceProblem != nil || target.Problem != nil:
		// The report already has the problem that prevented the renewal.
	case target.RenewsAt.IsZero() && !target.Pending:
		// Renewal is suspended. The target's job runs at the expiry too, and will report that as the cause.
		r.Incomplete = true
	default:
		expired := problem.New(v1alpha1.ReasonExpired, problem.Retry,
			"Secret %q holds a token that expired at %s, while its renewal was waiting for %s",
			target.Name, target.Token.ExpiresAt.UTC().Format(time.RFC3339), cmp.Or(target.WaitsFor, waitsForAnswer))
		r.addProblem(expired)
		r.Wait = cmp.Or(r.Wait, expired)
	}
}

// AddExcess adds the problem of a resource whose tokens are cut to its grant's limits. While the cut tokens are still
// being written, it is left out, so that no status that has it describes a longer token.
func (r *Report) AddExcess(excess *problem.Problem, limits v1alpha1.Limits) {
	r.Limits = &limits
	if !r.Incomplete {
		r.addProblem(excess)
	}
}

// addProblem adds a problem unless it is nil or a duplicate. Many targets can have the same problem,
// for example when they share an invalid template.
func (r *Report) addProblem(p *problem.Problem) {
	if p == nil {
		return
	}
	isDuplicate := slices.ContainsFunc(r.Problems, func(known *problem.Problem) bool { return *known == *p })
	if !isDuplicate {
		r.Problems = append(r.Problems, p)
	}
}

// ShouldDelayWrite reports whether the stored status should be kept until the pending target jobs have finished.
// A job can take a long time, so the write is not delayed if there is a problem that the stored status does not show.
func (r *Report) ShouldDelayWrite(stored *v1alpha1.TokenStatus) bool {
	if !r.Incomplete {
		return false
	}
	if len(r.Problems) == 0 {
		return true
	}
	ready := meta.FindStatusCondition(stored.Conditions, v1alpha1.ConditionReady)
	showsProblem := ready != nil && ready.Reason == r.Problems[0].Reason
	showsSafeToMount := meta.IsStatusConditionTrue(stored.Conditions, v1alpha1.ConditionSafeToMount)
	hidesFault := showsSafeToMount && (r.WorstCase.Missing != "" || r.WorstCase.NotRenewed != "")
	return showsProblem && !hidesFault
}
