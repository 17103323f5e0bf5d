package fairqueue

import (
	"context"
	"errors"
	"maps"
	"sync"
	"time"

	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/client-go/util/workqueue"

	"github.com/sott-operator/sott-operator/internal/core/panics"
)

const (
	// RetryAfterPanic is how long a key waits for its next run after its Sync function has panicked.
	RetryAfterPanic = 30 * time.Second
	// failuresTTL is how long a key's failures are remembered. A key that has not run for that long is probably gone.
	failuresTTL = 10 * time.Minute
)

// ErrNothingWritten is returned by a Sync function that did not fail, but had nothing to write, or only something to
// remove. Unlike a success, that does not show that the key's namespace has stopped hanging.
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

// failures describe a key's last runs that were slow and then failed.
type failures struct {
	// count is the key's [Job.Failures]. It stays at 1 until the runs have taken hangingAfter together.
	count   int
	took    time.Duration
	lastRun time.Time
}

// after returns the failures after one more run.
func (f failures) after(err error, took time.Duration) failures {
	if err == nil || errors.Is(err, ErrNothingWritten) {
		return failures{}
	}
	f.lastRun = time.Now()
	if took < slowAfter {
		return f // A quick failure keeps no other job waiting, so it is not counted.
	}
	f.took += took
	if f.count == 0 || f.took >= hangingAfter {
		f.count = min(f.count+1, maxFailures)
	}
	return f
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
		before := q.failuresOf(key)
		q.config.Scheduler.Submit(Job{
			Class:    q.config.Classify(key),
			Failures: before.count,
			Run:      func() error { return q.run(ctx, key, before) },
		})
	}
}

// run is the body of the job of a key that has had these failures. It calls Sync, and queues the key again if Sync
// asks for that.
func (q *Queue[K]) run(ctx context.Context, key K, before failures) error {
	defer q.keys.Done(key)
	if err := ctx.Err(); err != nil {
		return err
	}
	started := time.Now()
	var requeueAfter time.Duration
	err := panics.Catch(ctx, key, func() (err error) {
		requeueAfter, err = q.config.Sync(ctx, key)
		return err
	})
	if errors.Is(err, panics.Err) {
		requeueAfter = RetryAfterPanic
		q.config.OnPanic(key)
	}
	q.setFailures(key, before.after(err, time.Since(started)))
	if requeueAfter > 0 {
		q.keys.AddAfter(key, requeueAfter)
	}
	return err
}

func (q *Queue[K]) failuresOf(key K) failures {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.failures[key]
}

func (q *Queue[K]) setFailures(key K, f failures) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if f.count == 0 {
		delete(q.failures, key)
	} else {
		q.failures[key] = f
	}
}

func (q *Queue[K]) forgetOldFailures(context.Context) {
	q.mu.Lock()
	defer q.mu.Unlock()
	maps.DeleteFunc(q.failures, func(_ K, f failures) bool { return time.Since(f.lastRun) > failuresTTL })
}
