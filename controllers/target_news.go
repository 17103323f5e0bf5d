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
	"github.com/sott-operator/sott-operator/internal/operator/decision"
	"github.com/sott-operator/sott-operator/internal/operator/events"
)

// A target gets an Event for each of its first few repairs, and then one a minute. The log has them all.
const (
	repairEventBurst    = 3
	repairEventInterval = time.Minute
)

// noteWrite tells of a write that succeeded: in the metrics, in the log, and in an Event unless it is routine.
func (j *targetJob) noteWrite(ctx context.Context, decided decision.Decision) {
	r := j.reconciler
	now := r.clock.Now()
	j.backoff.Pause(now, writeInterval)
	if decided.Action == decision.Renew {
		r.metrics.CountRenewal()
	}
	if decided.Cause == decision.TokenDue {
		r.metrics.ObserveLateness(now.Sub(decided.RenewsAt))
	}

	event := j.describeWrite(decided)
	if j.deservesEvent(decided.Cause, now) {
		r.events.Record(ctx, j.goal.owner, event)
	} else {
		events.Log(ctx, j.goal.owner, event)
	}
}

func (j *targetJob) describeWrite(decided decision.Decision) events.Event {
	var reason, outcome string
	switch {
	case decided.Action == decision.Release && j.secret == nil:
		reason, outcome = events.TargetReleased, "was deleted"
	case decided.Action == decision.Release:
		reason, outcome = events.TargetReleased, "no longer has the token"
	case decided.Cause.IsDamage():
		reason, outcome = events.TargetRepaired, "was repaired"
	case decided.Action == decision.Repair:
		reason, outcome = events.TargetUpdated, "was updated"
	default:
		reason, outcome = events.TokenWritten, "got a new token"
	}
	note := fmt.Sprintf("Secret %q %s, because %s", j.key.secret, outcome, decided.Cause)
	return events.Event{Type: corev1.EventTypeNormal, Reason: reason, Note: note}
}

func (j *targetJob) deservesEvent(cause decision.Cause, now time.Time) bool {
	switch {
	case cause == decision.TokenDue:
		return false
	case cause == decision.NoTokenYet:
		// A resource's first tokens share the one Event that comes with its first status.
		return j.goal.resource.TokenStatus().ExpiresAt != nil
	case cause.IsDamage():
		if j.repairEvents == nil {
			j.repairEvents = rate.NewLimiter(rate.Every(repairEventInterval), repairEventBurst)
		}
		return j.repairEvents.AllowN(now, 1)
	}
	return true
}

// noteFailure counts a failed attempt, and logs it unless the one before failed in the same way.
func (j *targetJob) noteFailure(ctx context.Context, failure *problem.Problem) {
	j.reconciler.metrics.CountFailure()
	if j.failure == nil || *j.failure != *failure {
		j.logger(ctx).Info("An attempt failed, and will be repeated", "cause", failure.Message)
	}
}

func (j *targetJob) logDecision(ctx context.Context, decided decision.Decision) {
	if !log.FromContext(ctx).V(1).Enabled() {
		return
	}
	cause := string(decided.Cause)
	switch {
	case decided.Action != decision.None:
	case decided.Problem != nil:
		cause = decided.Problem.Message
	case decided.InOrder:
		cause = "it is in order until " + decided.RenewsAt.UTC().Format(time.RFC3339)
	case j.goal.problem != nil:
		cause = j.goal.problem.Message
	case j.wanted.Spec != nil && j.goal.resource.Common().Suspend:
		cause = "renewal is suspended"
	default:
		cause = "it has nothing that is the operator's to change"
	}
	j.logger(ctx).V(1).Info("Decided", "action", decided.Action, "cause", cause)
}

func (j *targetJob) logger(ctx context.Context) logr.Logger {
	owner := j.goal.owner
	return log.FromContext(ctx, "kind", owner.Kind, "namespace", owner.Namespace, "name", owner.Name,
		"secret", j.key.secret.String())
}
