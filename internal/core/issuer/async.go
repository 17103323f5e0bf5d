package issuer

import (
	"context"
	"sync"
	"time"
)

// answerLife is shorter than a lease, so a process that was frozen past its
// lease cannot write a token from before then over its successor's.
const answerLife = 10 * time.Second

// An asyncCall asks a vendor on a goroutine of its own, one request at a time, so
// that a slow vendor holds none of the reconciler's workers.
type asyncCall[T any] struct {
	ctx  context.Context
	stop context.CancelFunc
	ask  func(context.Context) T
	wake func()

	mu       sync.Mutex
	running  bool
	answer   *T
	answered time.Time
}

func newAsyncCall[T any](ask func(context.Context) T, wake func()) *asyncCall[T] {
	ctx, stop := context.WithCancel(context.Background()) //nolint:gosec // The minter's Close calls stop.
	return &asyncCall[T]{ctx: ctx, stop: stop, ask: ask, wake: wake}
}

// collect hands over a recent answer, once. Without one it starts the call and returns nil.
func (c *asyncCall[T]) collect() *T {
	c.mu.Lock()
	defer c.mu.Unlock()
	answer := c.answer
	c.answer = nil
	if answer != nil && time.Since(c.answered) < answerLife {
		return answer
	}
	c.startLocked()
	return nil
}

// start does nothing while the call runs.
func (c *asyncCall[T]) start() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.startLocked()
}

func (c *asyncCall[T]) startLocked() {
	if !c.running {
		c.running = true
		go c.run()
	}
}

func (c *asyncCall[T]) run() {
	answer := c.ask(c.ctx)
	c.mu.Lock()
	c.running, c.answer, c.answered = false, &answer, time.Now()
	c.mu.Unlock()
	if c.ctx.Err() == nil {
		c.wake()
	}
}
