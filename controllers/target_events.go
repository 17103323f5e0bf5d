package controllers

import (
	"context"
	"fmt"
	"time"

	"github.com/go-logr/logr"
	"golang.org/x/time/rate"
	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/internal/operator/decision"
	"github.com/sott-operator/sott-operator/internal/operator/events"
)

// Another writer may keep changing a target. So a target gets an Event for each of its first repairEventBurst
// repairs, and after that one for each repairEventInterval. Every repair is logged.
const (
	repairEventBurst    = 3
	repairEventInterval = time.Minute
)

// recordWrite is called after a successful write. It updates the metrics and logs the write.
// Unless the write was routine, it also records an Event.
func (j *targetJob) recordWrite(ctx context.Context, decided decision.Decision) {
	r := j.reconciler
	now := r.clock.Now()
	if decided.Action == decision.Renew {
		r.metrics.CountRenewal()
	}
	if decided.Cause == decision.TokenDue {
		r.metrics.ObserveLateness(now.Sub(decided.RenewsAt))
	}

	event := j.eventForWrite(decided)
	allowed := j.mayBeReported() && j.allowEvent(decided.Cause, now)
	if allowed {
		r.events.Record(ctx, j.desired.owner, event)
	} else {
		events.Log(ctx, j.desired.owner, event)
	}
}

// eventForWrite returns the Event that says what a write did to the Secret, and why.
func (j *targetJob) eventForWrite(decided decision.Decision) events.Event {
	var reason, effect string
	switch {
	case decided.Action == decision.Release && j.secret == nil:
		reason = events.TargetReleased
		effect = "was deleted"
	case decided.Action == decision.Release && j.secret.Terminating() && j.secret.Token != nil:
		reason = events.TargetReleased
		effect = "keeps its last token until its finalizers are removed, and is then deleted"
	case decided.Action == decision.Release && j.secret.Terminating():
		reason = events.TargetReleased
		effect = "no longer has the token, and is deleted once its finalizers are removed"
	case decided.Action == decision.Release:
		reason = events.TargetReleased
		effect = "no longer has the token"
	case decided.Cause.IsExternalChange():
		reason = events.TargetRepaired
		effect = "was repaired"
	case decided.Action == decision.Repair:
		reason = events.TargetUpdated
		effect = "was updated"
	default:
		reason = events.TokenWritten
		effect = "got a new token"
	}
	note := fmt.Sprintf("Secret %q %s, because %s", j.key.secret, effect, decided.Cause)
	event := events.Event{Type: corev1.EventTypeNormal, Reason: reason, Note: note}
	if decided.Action == decision.Renew && j.currentToken() != nil {
		event.Fingerprint = token.Fingerprint(j.currentToken().Value.Reveal())
	}
	return event
}

// allowEvent reports whether a write with this cause gets an Event. A repair counts against the target's rate limit.
func (j *targetJob) allowEvent(cause decision.Cause, now time.Time) bool {
	switch {
	case cause == decision.TokenDue:
		return false // This is a routine renewal.
	case cause == decision.NoTokenYet:
		// A new resource gets a single Issued Event with its first status, however many targets it has.
		// Only a target that is added later gets an Event of its own.
		return j.desired.resource.TokenStatus().ExpiresAt != nil
	case cause.IsExternalChange():
		if j.repairEventLimiter == nil {
			j.repairEventLimiter = rate.NewLimiter(rate.Every(repairEventInterval), repairEventBurst)
		}
		return j.repairEventLimiter.AllowN(now, 1)
	}
	return true
}

// logProblem logs the target's problem as an error, unless that is the one that was last logged. It may be nil.
func (j *targetJob) logProblem(ctx context.Context, p *problem.Problem) {
	logChangedProblem(p, &j.loggedProblem, func() logr.Logger { return j.logger(ctx) })
}

// logDecision logs a decision at verbosity 1, including a decision to do nothing.
func (j *targetJob) logDecision(ctx context.Context, decided decision.Decision) {
	if !log.FromContext(ctx).V(1).Enabled() {
		return
	}
	j.logger(ctx).V(1).Info("Decided", "action", decided.Action, "cause", j.explainDecision(decided))
}

// explainDecision returns why the Secret is written, or why it is not.
func (j *targetJob) explainDecision(decided decision.Decision) string {
	switch {
	case decided.Action != decision.None:
		return string(decided.Cause)
	case decided.Problem != nil:
		return decided.Problem.Message
	case decided.UpToDate:
		return "it is up to date until " + decided.RenewsAt.UTC().Format(time.RFC3339)
	case j.desired.problem() != nil:
		return j.desired.problem().Message
	case j.inPlan() && j.desired.resource.Common().Suspend:
		return "renewal is suspended"
	}
	return "it contains nothing that the operator may change"
}

// logger returns a logger that adds the resource and the Secret to each line.
func (j *targetJob) logger(ctx context.Context) logr.Logger {
	return loggerFor(ctx, j.desired.owner).WithValues("secret", j.key.secret.String())
}
