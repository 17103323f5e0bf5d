package controllers

import (
	"context"
	"sync/atomic"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/operator/fairqueue"
	"github.com/sott-operator/sott-operator/internal/operator/status"
)

// panicReportedFor is how long a status shows a panic. A job that panics again at its next run keeps it showing.
const panicReportedFor = fairqueue.RetryAfterPanic + 5*time.Second

// panicProblem does not quote the panic, whose value could be anything.
var panicProblem = problem.New(v1alpha1.ReasonInternalError, problem.Retry,
	"The operator has a bug that keeps it from working on this object; "+
		"report the line \"Observed a panic\" of its log. It keeps trying")

// A panicMark remembers when a job of one object last panicked. It is safe for concurrent use.
type panicMark struct{ at atomic.Pointer[time.Time] }

// set notes a panic, and reports whether the status has yet to show one.
func (m *panicMark) set(now time.Time) (isNew bool) {
	isNew = m.remaining(now) == 0
	m.at.Store(&now)
	return isNew
}

// remaining returns for how much longer the status must show the panic.
func (m *panicMark) remaining(now time.Time) time.Duration {
	at := m.at.Load()
	if at == nil {
		return 0
	}
	return max(panicReportedFor-now.Sub(*at).Abs(), 0)
}

// onPanic is called when a job of a resource has panicked.
func (r *Reconciler) onPanic(name types.NamespacedName) {
	if r.states.getOrCreateResource(name).panicked.set(r.clock.Now()) {
		r.statusQueue.Add(name)
	}
}

// reportPanic writes the status of a resource whose job has panicked. It runs none of the code that works out the
// desired state, which might panic again.
func (r *Reconciler) reportPanic(ctx context.Context, name types.NamespacedName, state *resourceState) error {
	resource := state.statusWriter.Latest(r.cache.Resource(name))
	if resource == nil || !r.canWorkIn(name.Namespace) || !r.scope.Selects(resource) {
		return fairqueue.ErrNothingWritten
	}
	_, err := state.statusWriter.Write(ctx, resource, status.WithProblem(resource, panicProblem, r.clock.Now()))
	return err
}

// onPanic is called when the job of a source has panicked.
func (r *sourceReconciler) onPanic(name types.NamespacedName) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if state := r.states[name]; state != nil && state.panicked.set(r.clock.Now()) {
		r.queue.Add(name)
	}
}
