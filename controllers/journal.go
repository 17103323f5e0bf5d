package controllers

import (
	"context"

	"github.com/go-logr/logr"
	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/operator/credstore"
	"github.com/sott-operator/sott-operator/internal/operator/events"
)

// A journal remembers what has been said about a resource or a source, so that each change is said once.
// Only the job for the object's status uses it.
type journal struct {
	// loggedProblem and loggedHiddenCause are empty unless the object still has them.
	loggedProblem, loggedHiddenCause string
	held                             bool
}

// noteProblem logs an object's problem, which may be nil, if it is new.
func (j *journal) noteProblem(ctx context.Context, object targets.Owner, p *problem.Problem) {
	logChangedProblem(p, &j.loggedProblem, func() logr.Logger { return loggerFor(ctx, object) })
}

// noteHiddenCause logs why a resource's source is unavailable, if that is new. The status must not say it.
func (j *journal) noteHiddenCause(ctx context.Context, desired *desiredState, cause string) {
	if cause != "" && cause != j.loggedHiddenCause {
		loggerFor(ctx, desired.owner).Info("The source is unavailable",
			"cause", cause, "source", desired.sourceName().String())
	}
	j.loggedHiddenCause = cause
}

// noteHold records an Event when a hold starts, and when it ends. It leaves out the moment for which a previous key
// mints while the vendor's first answer about a new one is on its way.
func (j *journal) noteHold(
	ctx context.Context, recorder *events.Recorder, object targets.Owner, verdict credstore.Verdict,
) {
	if verdict.Pending || verdict.Held == j.held {
		return
	}
	j.held = verdict.Held
	event := events.Event{
		Type:   corev1.EventTypeNormal,
		Reason: events.HoldEnded,
		Note:   "Tokens are no longer minted with the previous API secret",
	}
	if verdict.Held {
		event.Reason = events.HoldStarted
		event.Note = "Tokens are minted with the previous API secret until LoginRadius accepts the stored one"
	}
	recorder.Record(ctx, object, event)
}

// logChangedProblem logs a problem as an error, unless it is nil or its message is the one in logged.
// It then stores the message there.
func logChangedProblem(p *problem.Problem, logged *string, logger func() logr.Logger) {
	if p == nil {
		*logged = ""
		return
	}
	if p.Message != *logged {
		logger().Error(p, "A valid token cannot be provided", "reason", p.Reason)
	}
	*logged = p.Message
}

// loggerFor returns a logger that adds a resource or a source to each line.
func loggerFor(ctx context.Context, object targets.Owner) logr.Logger {
	return log.FromContext(ctx, "kind", object.Kind, "namespace", object.Namespace, "name", object.Name)
}
