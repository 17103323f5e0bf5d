package status

import (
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
	"github.com/sott-operator/sott-operator/internal/operator/resources"
	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
)

// A status may be written writeBurst times in quick succession, and then once every writeInterval.
// That keeps a fight with another writer slow.
const (
	writeBurst    = 5
	writeInterval = time.Second
)

// A Client is what the writers of one kind of resource share.
type Client struct {
	API    *resources.Client
	Events *events.Recorder
	Clock  clock.PassiveClock
}

// A Writer writes one resource's status. The zero value is ready.
// Only one goroutine at a time may use it, except for [Writer.CatchUp].
type Writer struct {
	// last is nil once the cache has caught up with it.
	last atomic.Pointer[answered]
	// cached is the cache's entry at the latest call of [Writer.Latest].
	cached watchcache.Entry

	limiter *rate.Limiter
	backoff backoff.Backoff
	// failure is why the last write failed, or nil.
	failure error
}

// answered is the resource as the API server last had it.
type answered struct {
	resource v1alpha1.Resource
	observed watchcache.Observation
}

// CatchUp reports whether the cache's copy of the resource is the one that the writer last had from the API server.
// If so, the writer drops its own copy.
func (w *Writer) CatchUp(cached v1alpha1.Resource) bool {
	last := w.last.Load()
	if last == nil || cached == nil || cached.GetResourceVersion() != last.resource.GetResourceVersion() {
		return false
	}
	// A CRD from an older release drops the fields that it does not know. The status
	// as it was sent is then kept, or the missing fields would be written again and again.
	if equality.Semantic.DeepEqual(cached.TokenStatus(), last.resource.TokenStatus()) {
		w.last.CompareAndSwap(last, nil)
	}
	return true
}

// Latest takes the cache's copy of the resource, and returns one that is not older than the operator's last write.
func (w *Writer) Latest(cached v1alpha1.Resource, entry watchcache.Entry) v1alpha1.Resource {
	if entry.Listing() != w.cached.Listing() {
		w.backoff.Shorten(0) // The API server answers again.
	}
	w.cached = entry
	w.CatchUp(cached)
	last := w.last.Load()
	if last == nil || cached == nil || entry.Supersedes(last.observed) {
		w.last.Store(nil)
		return cached
	}
	return last.resource
}

// Write stores a status unless the resource already has it, and waits for the answer.
// RetryAt is when to call again if the status could not be stored, and else zero.
func (w *Writer) Write(
	ctx context.Context, c Client, resource v1alpha1.Resource, next v1alpha1.TokenStatus,
) (retryAt time.Time, _ error) {
	if equality.Semantic.DeepEqual(resource.TokenStatus(), &next) {
		w.failure, w.backoff = nil, backoff.Backoff{}
		return time.Time{}, nil
	}
	started := c.Clock.Now()
	wait := w.reserveTurn(started)
	if wait > 0 {
		return started.Add(wait), w.failure
	}

	updated := resource.DeepCopyObject().(v1alpha1.Resource)
	*updated.TokenStatus() = next
	owner := targets.Owner{
		Kind:           c.API.Kind.Name(),
		NamespacedName: client.ObjectKeyFromObject(resource),
		UID:            resource.GetUID(),
	}
	err := c.API.UpdateStatus(ctx, updated)
	if err == nil {
		w.keep(updated)
		w.failure, w.backoff = nil, backoff.Backoff{}
		for _, event := range events.Changes(resource.TokenStatus(), &next) {
			c.Events.Record(ctx, owner, event)
		}
		return time.Time{}, nil
	}

	// The cache may stay behind for long if its watch was cut, so the resource is read.
	if apirequest.IsConflict(err) {
		current, readErr := c.API.Get(ctx, owner.NamespacedName)
		if readErr == nil && current.GetResourceVersion() != resource.GetResourceVersion() {
			watchcache.Trim(current)
			w.keep(current)
			return started, w.failure
		}
	} else if ctx.Err() == nil {
		log.FromContext(ctx).Info("The status is out of date",
			"kind", owner.Kind, "namespace", owner.Namespace, "name", owner.Name, "cause", err.Error())
	}
	ended := c.Clock.Now()
	w.failure = err
	w.backoff.Fail(backoff.Failure{Started: started, Ended: ended, Err: err})
	return ended.Add(w.backoff.Left(ended)), err
}

// reserveTurn returns how long a write must wait. If that is zero, the write is counted.
func (w *Writer) reserveTurn(now time.Time) time.Duration {
	wait := w.backoff.Left(now)
	if wait > 0 {
		return wait
	}
	if w.limiter == nil {
		w.limiter = rate.NewLimiter(rate.Every(writeInterval), writeBurst)
	}
	if !w.limiter.AllowN(now, 1) {
		return writeInterval
	}
	return 0
}

func (w *Writer) keep(resource v1alpha1.Resource) {
	w.last.Store(&answered{resource, w.cached.Observed(resource.GetResourceVersion())})
}
