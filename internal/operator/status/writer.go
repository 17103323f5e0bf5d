package status

import (
	"cmp"
	"context"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
	"k8s.io/apimachinery/pkg/api/equality"
	"k8s.io/utils/clock"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/apirequest"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/operator/backoff"
	"github.com/sott-operator/sott-operator/internal/operator/events"
	"github.com/sott-operator/sott-operator/internal/operator/fairqueue"
	"github.com/sott-operator/sott-operator/internal/operator/resources"
	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
)

// A status may be written writeBurst times in quick succession, and after that once every writeInterval.
// This limits the load when another writer keeps changing the status back.
const (
	writeBurst    = 5
	writeInterval = time.Second
)

// A Client has what all [Writer] values for one kind share. The kind's objects have the type T, and their statuses S.
type Client[T resources.Object, S Status] struct {
	API    *resources.Client[T]
	Events *events.Recorder
	Clock  clock.PassiveClock
	// StatusOf returns a pointer to an object's status.
	StatusOf func(T) *S
	// EventsFor returns the Events for a change of the status.
	EventsFor func(before, after *S) []events.Event
}

// Status is the constraint for the types of status.
type Status interface {
	v1alpha1.TokenStatus | v1alpha1.TokenSourceStatus
}

// A Writer writes the status of one resource or source, with a rate limit and a back-off. After a write it keeps a copy
// of the object until the cache shows that write, so that the next write is not based on an old version.
//
// Set its Client before use. Only one goroutine at a time may use a Writer, except for [Writer.ObserveCache].
type Writer[T resources.Object, S Status] struct {
	Client *Client[T, S]

	// lastResponse is the resource from the latest response of the API server. It is nil once the cache has caught up.
	lastResponse atomic.Pointer[response[T]]
	// cacheEntry is the cache's entry for the resource at the latest call of [Writer.Latest].
	cacheEntry watchcache.Entry

	// limiter is nil until the first write.
	limiter *rate.Limiter
	backoff backoff.Backoff
	// lastErr is why the last write failed, or nil if it succeeded.
	lastErr error
}

// A response is a resource as the writer wrote or read it, which may be newer than the cache's copy.
type response[T resources.Object] struct {
	resource T
	// observed is the version of resource, in a form that can be compared with the cache.
	observed watchcache.Observation
}

// ObserveCache takes the cache's copy of the resource, and reports whether it is the version that the writer last
// wrote or read. If so, the writer drops its own copy.
func (w *Writer[T, S]) ObserveCache(cached T, entry watchcache.Entry) bool {
	last := w.lastResponse.Load()
	if last == nil || entry.Version != last.resource.GetResourceVersion() {
		return false
	}
	// With a CRD from an older release, the API server drops the status fields that it does not know. In that case the
	// writer keeps its copy, which has the status as it was sent. Otherwise it would write those fields endlessly.
	if equality.Semantic.DeepEqual(w.Client.StatusOf(cached), w.Client.StatusOf(last.resource)) {
		w.lastResponse.CompareAndSwap(last, nil)
	}
	return true
}

// Latest takes the cache's copy of the resource, and returns either that or the writer's copy, whichever is newer.
func (w *Writer[T, S]) Latest(cached T, entry watchcache.Entry) T {
	if entry.Listing() != w.cacheEntry.Listing() {
		// The cache has listed the resources again, which shows that the API server is reachable.
		w.backoff.Shorten(0)
	}
	w.cacheEntry = entry
	w.ObserveCache(cached, entry)
	last := w.lastResponse.Load()
	if last == nil || entry.Version == "" || entry.Supersedes(last.observed) {
		w.lastResponse.Store(nil)
		return cached
	}
	return last.resource
}

// Write stores a status unless the resource already has it, and records Events for a change of the Ready condition.
// It blocks until the API server responds.
//
// If the status could not be stored, retryAt is when to call Write again. Otherwise it is zero.
// The error is nil only if the status was written. If nothing failed either, it is [fairqueue.ErrNothingWritten].
func (w *Writer[T, S]) Write(ctx context.Context, resource T, next S) (retryAt time.Time, _ error) {
	c := w.Client
	if equality.Semantic.DeepEqual(c.StatusOf(resource), &next) {
		w.clearFailure()
		return time.Time{}, fairqueue.ErrNothingWritten
	}
	started := c.Clock.Now()
	wait := w.throttle(started)
	if wait > 0 {
		return started.Add(wait), cmp.Or(w.lastErr, fairqueue.ErrNothingWritten)
	}

	updated := resource.DeepCopyObject().(T)
	*c.StatusOf(updated) = next
	owner := targets.Owner{
		Kind:           c.API.Kind,
		NamespacedName: client.ObjectKeyFromObject(resource),
		UID:            resource.GetUID(),
	}
	err := c.API.UpdateStatus(ctx, updated)
	if err == nil {
		w.rememberResponse(updated)
		w.clearFailure()
		for _, event := range c.EventsFor(c.StatusOf(resource), &next) {
			c.Events.Record(ctx, owner, event)
		}
		return time.Time{}, nil
	}

	if apirequest.IsConflict(err) {
		// The cache can stay out of date for a long time if its watch was interrupted. So the writer reads
		// the resource itself, and asks for an immediate retry if it finds another version.
		current, readErr := c.API.Get(ctx, owner.NamespacedName)
		if readErr == nil && current.GetResourceVersion() != resource.GetResourceVersion() {
			watchcache.Trim(current)
			w.rememberResponse(current)
			return started, cmp.Or(w.lastErr, fairqueue.ErrNothingWritten)
		}
	} else if ctx.Err() == nil {
		log.FromContext(ctx).Info("The status is out of date",
			"kind", owner.Kind, "namespace", owner.Namespace, "name", owner.Name, "cause", err.Error())
	}
	ended := c.Clock.Now()
	w.lastErr = err
	w.backoff.Fail(backoff.Failure{Started: started, Ended: ended, Err: err})
	return ended.Add(w.backoff.Remaining(ended)), err
}

// throttle returns how long a write must wait for the back-off or the rate limit.
// If it returns zero, it has counted the write against the rate limit.
func (w *Writer[T, S]) throttle(now time.Time) time.Duration {
	wait := w.backoff.Remaining(now)
	if wait > 0 {
		return wait
	}
	if w.limiter == nil {
		w.limiter = rate.NewLimiter(rate.Every(writeInterval), writeBurst)
	}
	allowed := w.limiter.AllowN(now, 1)
	if !allowed {
		return writeInterval
	}
	return 0
}

func (w *Writer[T, S]) clearFailure() {
	w.lastErr = nil
	w.backoff = backoff.Backoff{}
}

// rememberResponse keeps a resource that was just written or read, for [Writer.Latest] to return.
func (w *Writer[T, S]) rememberResponse(resource T) {
	observed := w.cacheEntry.Observed(resource.GetResourceVersion())
	w.lastResponse.Store(&response[T]{resource: resource, observed: observed})
}

type (
	// ResourceWriter writes the status of a SottToken or an OpenTokToken.
	ResourceWriter = Writer[v1alpha1.Resource, v1alpha1.TokenStatus]
	// ResourceClient is the client of a [ResourceWriter].
	ResourceClient = Client[v1alpha1.Resource, v1alpha1.TokenStatus]
	// SourceWriter writes the status of a TokenSource.
	SourceWriter = Writer[*v1alpha1.TokenSource, v1alpha1.TokenSourceStatus]
	// SourceClient is the client of a [SourceWriter].
	SourceClient = Client[*v1alpha1.TokenSource, v1alpha1.TokenSourceStatus]
)
