package status

import (
	"context"
	"time"

	"k8s.io/apimachinery/pkg/api/equality"
	"k8s.io/apimachinery/pkg/api/meta"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/backoff"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/operator/events"
	"github.com/sott-operator/sott-operator/internal/operator/requests"
	"github.com/sott-operator/sott-operator/internal/operator/resources"
	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
)

// A status may change maxBurst times in quick succession. Any more is taken for a fight with another writer, and paced.
const maxBurst = 5

// A Writer writes one resource's status.
type Writer struct {
	API    *resources.Client
	Events *events.Recorder
	Caller *requests.Caller

	task requests.Task[stored]
	// last is the resource as the API server last had it, until the cache catches up.
	last *stored
	// cached is the cache's entry for the resource in this pass.
	cached watchcache.Entry
	// burst counts the writes that each came soon after the one before, up to the one at wrote.
	burst int
	wrote time.Time
}

type stored struct {
	resource v1alpha1.Resource
	observed watchcache.Observation
	event    *events.Event
}

// Collect begins a pass. It returns the resource, never older than the operator's last write to it.
func (w *Writer) Collect(ctx context.Context, cached v1alpha1.Resource, entry watchcache.Entry) v1alpha1.Resource {
	if ended := w.task.Collect(w.Caller); ended != nil {
		if ended.Value.resource != nil {
			w.last = &ended.Value
		}
		switch {
		case ended.Outcome == backoff.Succeeded:
			w.pace(ended.Attempt)
		case ended.Outcome != backoff.Conflicted:
			log.FromContext(ctx).Info("The status is out of date", "cause", ended.Problem.Message)
		}
		if event := ended.Value.event; event != nil {
			w.Events.Record(ctx, w.API.Kind.Name(), ended.Value.resource, *event)
		}
	}
	w.cached = entry
	// A CRD from an older release drops the fields that it does not know, which must not look like a change to be made.
	if w.last == nil || cached == nil || entry.Supersedes(w.last.observed) ||
		entry.Version == w.last.resource.GetResourceVersion() && equality.Semantic.DeepEqual(cached.TokenStatus(), w.last.resource.TokenStatus()) {
		w.last = nil
		return cached
	}
	return w.last.resource
}

func (w *Writer) pace(write backoff.Attempt) {
	if w.burst++; write.Started.Sub(w.wrote) >= 2*backoff.RepairInterval {
		w.burst = 1
	}
	w.task.Record(w.Caller, write, time.Time{})
	if w.wrote = write.Ended; w.burst < maxBurst {
		w.task.Backoff = backoff.State{}
	}
}

// Write starts writing a status that differs from the resource's. It returns when to call again, unless a change comes first.
func (w *Writer) Write(resource v1alpha1.Resource, next v1alpha1.TokenStatus) (retryAt time.Time) {
	before, now := resource.TokenStatus(), w.Caller.Now()
	if w.task.InFlight() {
		return time.Time{}
	}
	if equality.Semantic.DeepEqual(before, &next) {
		w.task.Clear(w.Caller)
		return time.Time{}
	}
	if retryAt = w.task.Backoff.RetryAt(now); !retryAt.IsZero() {
		return retryAt
	}
	cached := w.cached
	w.task.Start(w.Caller, requests.Request[stored]{
		Namespace: resource.GetNamespace(), Route: requests.WriteStatus, Urgent: misleads(before, now),
		Send:    func(ctx context.Context) (stored, error) { return write(ctx, w.API, resource, next, cached) },
		Explain: func(err error) *problem.Problem { return problem.New("", problem.Retry, "%v", err) },
	})
	return time.Time{}
}

// misleads reports whether a status says Ready of a token that has ended. Any other
// waits behind the renewals: it costs the API server more than a token, and no pod reads it.
func misleads(status *v1alpha1.TokenStatus, now time.Time) bool {
	return status.ExpiresAt != nil && !now.Before(status.ExpiresAt.Time) && meta.IsStatusConditionTrue(status.Conditions, v1alpha1.ConditionReady)
}

func write(ctx context.Context, api *resources.Client, resource v1alpha1.Resource, next v1alpha1.TokenStatus, cached watchcache.Entry) (stored, error) {
	updated := resource.DeepCopyObject().(v1alpha1.Resource)
	*updated.TokenStatus() = next
	err := api.UpdateStatus(ctx, updated)
	if err == nil {
		return stored{updated, cached.Observed(updated.GetResourceVersion()), events.Change(resource.TokenStatus(), &next)}, nil
	}
	// The cache may stay behind for long if its watch was cut.
	if requests.Conflicted(err) {
		if current, getErr := api.Get(ctx, client.ObjectKeyFromObject(resource)); getErr == nil {
			watchcache.Trim(current)
			return stored{resource: current, observed: cached.Observed(current.GetResourceVersion())}, err
		}
	}
	return stored{}, err
}
