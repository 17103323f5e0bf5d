package fairqueue

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"runtime/debug"
	"sync"
	"time"

	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/client-go/util/workqueue"
	"sigs.k8s.io/controller-runtime/pkg/log"
)

const (
	// RetryAfterPanic is how long a key waits for its next run after its Sync function has panicked.
	RetryAfterPanic = 30 * time.Second
	// failuresTTL is how long a key's failures are remembered. A key that has not run for that long is probably gone.
	failuresTTL = 10 * time.Minute
)

// ErrNothingWritten is returned by a Sync function that did not fail, but had nothing to write, as for an object that
// was deleted. Unlike a success, that does not show that the key's namespace has stopped hanging.
var ErrNothingWritten = errors.New("there was nothing to write")

// Config configures a [Queue] whose keys have the type K.
type Config[K comparable] struct {
	// Scheduler decides when each key runs. Several queues may share one.
	Scheduler *Scheduler
	// Classify returns the class of a key's [Job]. It must not block.
	Classify func(K) Class
	// Sync does the work for a key, and may block. It is never called concurrently for the same key.
	// It returns how long to wait before the key's next run, or zero if the key need not run again.
	//
	// The queue neither logs the error nor retries because of it, so Sync must see to both. The queue uses the error
	// only to count the key's failures, and to learn that the API server is short of seats.
	Sync func(context.Context, K) (requeueAfter time.Duration, _ error)
	// OnPanic is called after Sync has panicked, and the panic has been logged.
	OnPanic func(K)
}

// A Queue calls [Config.Sync] for each key that is added. If a key is added again while it waits in the scheduler or
// runs, it runs once more afterwards.
type Queue[K comparable] struct {
	config Config[K]
	keys   workqueue.TypedDelayingInterface[K]

	mu sync.Mutex
	// failures has the keys whose [Job.Failures] is not zero.
	failures map[K]failures
}

type failures struct {
	count   int
	lastRun time.Time
}

// New returns a queue. It runs no key until [Queue.Start] is called.
func New[K comparable](config Config[K]) *Queue[K] {
	// The work queue is unnamed, so it exports no metrics. Keys pass through it at once and wait in the scheduler,
	// whose load is exported instead.
	return &Queue[K]{config: config, keys: workqueue.NewTypedDelayingQueue[K](), failures: map[K]failures{}}
}

// Add queues a key, which runs as soon as the scheduler has a place for it.
func (q *Queue[K]) Add(key K) { q.keys.Add(key) }

// AddAfter queues a key after a delay. If the key is already delayed, the earlier of the two times applies.
func (q *Queue[K]) AddAfter(key K, delay time.Duration) { q.keys.AddAfter(key, delay) }

// Start submits each queued key to the scheduler as a job. It blocks until the context ends.
func (q *Queue[K]) Start(ctx context.Context) error {
	context.AfterFunc(ctx, q.keys.ShutDown)
	go wait.UntilWithContext(ctx, q.forgetOldFailures, failuresTTL)
	for {
		key, shutDown := q.keys.Get()
		if shutDown {
			return nil
		}
		count := q.countFailures(key)
		q.config.Scheduler.Submit(Job{
			Class:    q.config.Classify(key),
			Failures: count,
			Run:      func() error { return q.run(ctx, key, count) },
		})
	}
}

// run is the body of the job of a key that has failed so many times. It calls Sync, and queues the key again if Sync
// asks for that.
func (q *Queue[K]) run(ctx context.Context, key K, count int) error {
	defer q.keys.Done(key)
	if err := ctx.Err(); err != nil {
		return err
	}
	started := time.Now()
	requeueAfter, err := q.syncRecoveringPanic(ctx, key)
	switch {
	case err == nil, errors.Is(err, ErrNothingWritten):
		count = 0
	case time.Since(started) >= slowAfter: // A quick failure keeps no other job waiting, so it is not counted.
		count = min(count+1, maxFailures)
	}
	q.setFailures(key, count)
	if requeueAfter > 0 {
		q.keys.AddAfter(key, requeueAfter)
	}
	return err
}

// syncRecoveringPanic calls Sync, and turns a panic into an error, as controller-runtime does for a reconciler.
// A bug that affects one key then does not end the process.
func (q *Queue[K]) syncRecoveringPanic(ctx context.Context, key K) (requeueAfter time.Duration, err error) {
	defer func() {
		panicValue := recover()
		if panicValue != nil {
			requeueAfter = RetryAfterPanic
			err = fmt.Errorf("%v", panicValue)
			log.FromContext(ctx).Error(err, "Observed a panic", "key", fmt.Sprint(key), "stack", string(debug.Stack()))
			q.config.OnPanic(key)
		}
	}()
	return q.config.Sync(ctx, key)
}

func (q *Queue[K]) countFailures(key K) int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.failures[key].count
}

func (q *Queue[K]) setFailures(key K, count int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if count == 0 {
		delete(q.failures, key)
	} else {
		q.failures[key] = failures{count: count, lastRun: time.Now()}
	}
}

func (q *Queue[K]) forgetOldFailures(context.Context) {
	q.mu.Lock()
	defer q.mu.Unlock()
	maps.DeleteFunc(q.failures, func(_ K, f failures) bool { return time.Since(f.lastRun) > failuresTTL })
}
