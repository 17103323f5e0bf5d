// Package requests sends a pass's requests to the API server, and owns their order, their number and their retries.
//
// A pass never waits for a request. It starts a [Task], and is woken to collect
// the result. So a request that hangs holds no worker, and the limiter sees to it
// that it holds no place that another request could use.
package requests

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"k8s.io/utils/clock"
)

// recoveryInterval keeps a target that fails now and then from cancelling everyone's back-off each time.
const recoveryInterval = 10 * time.Second

// A Scheduler serves all resources of all kinds.
type Scheduler struct {
	clock   clock.PassiveClock
	limiter limiter

	mu sync.Mutex
	// failing holds the place in line of each caller that has had a failure since the last recovery.
	failing    map[*Caller]int64
	recoveries int
	recovered  time.Time
}

// NewScheduler returns a scheduler whose requests end with the context.
func NewScheduler(ctx context.Context, concurrency int, clock clock.PassiveClock) *Scheduler {
	return &Scheduler{clock: clock, limiter: limiter{ctx: ctx, concurrency: concurrency}, failing: map[*Caller]int64{}}
}

// Load counts the requests that wait for their turn, and those that wait for their answer.
func (s *Scheduler) Load() (waiting, inFlight int) {
	s.limiter.mu.Lock()
	defer s.limiter.mu.Unlock()
	return s.limiter.waiting, len(s.limiter.inFlight)
}

// SendOnce queues a request that is not worth a retry, such as an Event. It gets only spare room.
func (s *Scheduler) SendOnce(namespace string, timeout time.Duration, send func(context.Context)) {
	s.limiter.submit(&request{priority: hanging, key: flowKey{namespace, writeOnce}, send: func(ctx context.Context) bool {
		ctx, cancel := context.WithTimeout(ctx, timeout)
		defer cancel()
		send(ctx)
		return ctx.Err() != nil
	}})
}

// Recover ends every back-off, since a cause that many share may be gone. Expiry
// then sets the order of the retries, and not where each happens to be in its delay.
func (s *Scheduler) Recover() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.failing) == 0 || s.clock.Since(s.recovered).Abs() < recoveryInterval {
		return
	}
	s.recoveries, s.recovered = s.recoveries+1, s.clock.Now()
	// The first to be woken start at once, so they too must be in order.
	for _, caller := range slices.SortedFunc(maps.Keys(s.failing), func(a, b *Caller) int { return cmp.Compare(s.failing[a], s.failing[b]) }) {
		caller.Wake()
	}
	clear(s.failing)
}

func (s *Scheduler) recoveryCount() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.recoveries
}

// A Caller is one resource's access to the scheduler.
type Caller struct {
	*Scheduler
	// Wake asks for a pass over the resource. It must not block.
	Wake func()
	// Timeout bounds each of its requests.
	Timeout time.Duration
}

// Now reads the scheduler's clock.
func (s *Scheduler) Now() time.Time { return s.clock.Now() }

// Close forgets the caller.
func (c *Caller) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.failing, c)
}

// failed returns the number of recoveries so far.
func (c *Caller) failed(order int64) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	if earlier, known := c.failing[c]; !known || order < earlier {
		c.failing[c] = order
	}
	return c.recoveries
}
