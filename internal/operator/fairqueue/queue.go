package fairqueue

import (
	"context"
	"fmt"
	"runtime/debug"
	"sync"
	"time"

	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/client-go/util/workqueue"
	"sigs.k8s.io/controller-runtime/pkg/log"
)

// retryAfterPanic is how long a key waits for its next run after its Sync function has panicked.
const retryAfterPanic = 30 * time.Second

// Config configures a [Queue] whose keys have the type K.
type Config[K comparable] struct {
	// Scheduler decides when each key runs. Several queues may share one.
	Scheduler *Scheduler
	// Classify returns the group and the deadline of a key's [Job]. It must not block.
	Classify func(K) (_ Group, deadline time.Time)
	// Sync does the work for a key, and may block. It is never called concurrently for the same key.
	// It returns how long to wait before the key's next run, or zero if the key need not run again.
	//
	// The queue neither logs the error nor retries because of it, so Sync must see to both. The queue uses the error
	// only to tell whether the key has hung or has recovered.
	Sync func(context.Context, K) (requeueAfter time.Duration, _ error)
}

// A Queue calls [Config.Sync] for each key that is added. If a key is added again while it waits in the scheduler or
// runs, it runs once more afterwards.
type Queue[K comparable] struct {
	config Config[K]
	keys   workqueue.TypedDelayingInterface[K]

	mu sync.Mutex
	// hung has the keys that failed after running for slowThreshold or longer, and have not succeeded since.
	hung sets.Set[K]
}

// New returns a queue. It runs no key until [Queue.Start] is called.
func New[K comparable](config Config[K]) *Queue[K] {
	// The work queue is unnamed, so it exports no metrics. Keys pass through it at once and wait in the scheduler,
	// whose load is exported instead.
	return &Queue[K]{config: config, keys: workqueue.NewTypedDelayingQueue[K](), hung: sets.New[K]()}
}

// Add queues a key, which runs as soon as the scheduler has a place for it.
func (q *Queue[K]) Add(key K) { q.keys.Add(key) }

// AddAfter queues a key after a delay. If the key is already delayed, the earlier of the two times applies.
func (q *Queue[K]) AddAfter(key K, delay time.Duration) { q.keys.AddAfter(key, delay) }

// Start submits each queued key to the scheduler as a job. It blocks until the context ends.
func (q *Queue[K]) Start(ctx context.Context) error {
	context.AfterFunc(ctx, q.keys.ShutDown)
	for {
		key, shutDown := q.keys.Get()
		if shutDown {
			return nil
		}
		group, deadline := q.config.Classify(key)
		q.config.Scheduler.Submit(Job{
			Group:    group,
			Deadline: deadline,
			Hung:     q.hasHung(key),
			Run:      func() bool { return q.run(ctx, key) },
		})
	}
}

// run is the body of a key's job. It calls Sync, and queues the key again if Sync asks for that.
func (q *Queue[K]) run(ctx context.Context, key K) (succeeded bool) {
	defer q.keys.Done(key)
	if ctx.Err() != nil {
		return false
	}
	started := time.Now()
	requeueAfter, err := q.syncRecoveringPanic(ctx, key)
	q.recordResult(key, err, time.Since(started))
	if requeueAfter > 0 {
		q.keys.AddAfter(key, requeueAfter)
	}
	return err == nil
}

// syncRecoveringPanic calls Sync, and turns a panic into an error, as controller-runtime does for a reconciler.
// A bug that affects one key then does not end the process.
func (q *Queue[K]) syncRecoveringPanic(ctx context.Context, key K) (requeueAfter time.Duration, err error) {
	defer func() {
		panicValue := recover()
		if panicValue != nil {
			requeueAfter = retryAfterPanic
			err = fmt.Errorf("%v", panicValue)
			log.FromContext(ctx).Error(err, "Observed a panic", "key", fmt.Sprint(key), "stack", string(debug.Stack()))
		}
	}()
	return q.config.Sync(ctx, key)
}

func (q *Queue[K]) hasHung(key K) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.hung.Has(key)
}

// recordResult updates the set of hung keys. A quick failure leaves the set as it is.
func (q *Queue[K]) recordResult(key K, err error, took time.Duration) {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case err == nil:
		q.hung.Delete(key)
	case took >= slowThreshold:
		q.hung.Insert(key)
	}
}
