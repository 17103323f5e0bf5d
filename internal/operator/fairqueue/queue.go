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

// afterPanic is how long a key rests whose job met a bug.
const afterPanic = 30 * time.Second

// Config describes one loop.
type Config[K comparable] struct {
	Scheduler *Scheduler
	// Place says where a key waits for its turn. It must not block.
	Place func(K) (_ Group, deadline time.Time)
	// Sync does the work for a key, and may block. It is never called twice at once for one key.
	// It returns how long to wait before the key's next run, or zero if there need be none.
	// Sync reports an error itself. The queue only learns from it whether the key has hung or recovered.
	Sync func(context.Context, K) (requeueAfter time.Duration, _ error)
}

// A Queue runs a function for each key that is added. A key that is added while it waits or runs is run once more.
type Queue[K comparable] struct {
	config Config[K]
	keys   workqueue.TypedDelayingInterface[K]

	mu sync.Mutex
	// hung has the keys that failed after a long wait, and have not succeeded since.
	hung sets.Set[K]
}

// New returns a queue that is yet to be started.
func New[K comparable](config Config[K]) *Queue[K] {
	// The work queue has no name and so no metrics. Keys wait in the scheduler, which has its own.
	return &Queue[K]{config: config, keys: workqueue.NewTypedDelayingQueue[K](), hung: sets.New[K]()}
}

// Add has a key run as soon as its turn comes.
func (q *Queue[K]) Add(key K) { q.keys.Add(key) }

// AddAfter adds a key after a delay. Of two delays for one key, the one that ends first counts.
func (q *Queue[K]) AddAfter(key K, delay time.Duration) { q.keys.AddAfter(key, delay) }

// Start works until the context ends.
func (q *Queue[K]) Start(ctx context.Context) error {
	context.AfterFunc(ctx, q.keys.ShutDown)
	for {
		key, shutDown := q.keys.Get()
		if shutDown {
			return nil
		}
		group, deadline := q.config.Place(key)
		q.config.Scheduler.Submit(Job{
			Group:    group,
			Deadline: deadline,
			Hung:     q.hasHung(key),
			Run:      func() bool { return q.run(ctx, key) },
		})
	}
}

func (q *Queue[K]) run(ctx context.Context, key K) (succeeded bool) {
	defer q.keys.Done(key)
	if ctx.Err() != nil {
		return false
	}
	started := time.Now()
	requeueAfter, err := q.syncSafely(ctx, key)
	q.noteResult(key, err, time.Since(started))
	if requeueAfter > 0 {
		q.keys.AddAfter(key, requeueAfter)
	}
	return err == nil
}

// syncSafely keeps a bug that one key meets from ending the process, as controller-runtime does for a reconciler.
func (q *Queue[K]) syncSafely(ctx context.Context, key K) (requeueAfter time.Duration, err error) {
	defer func() {
		cause := recover()
		if cause != nil {
			requeueAfter, err = afterPanic, fmt.Errorf("%v", cause)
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

func (q *Queue[K]) noteResult(key K, err error, took time.Duration) {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case err == nil:
		q.hung.Delete(key)
	case took >= slowAfter:
		q.hung.Insert(key)
	}
}
