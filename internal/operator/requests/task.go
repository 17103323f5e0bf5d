package requests

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"sync/atomic"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/sott-operator/sott-operator/internal/core/backoff"
	"github.com/sott-operator/sott-operator/internal/core/problem"
)

const (
	// A failure that took hungAfter counts as a hang.
	hungAfter = time.Second
	// failingAfter failures in a row put a task behind all that have had fewer.
	failingAfter = 3
)

// ErrNoAnswer stands for a request that timed out or was displaced.
var ErrNoAnswer = errors.New("the API server did not answer in time")

// A Route is a kind of request that a fault may single out.
type Route int

// The routes.
const (
	Read Route = iota
	WriteSecret
	WriteStatus
	writeOnce
)

// A Request is work for the API server. Send runs on a goroutine of its own, so it must share nothing that a pass changes.
type Request[T any] struct {
	Namespace string
	Route     Route
	// ExpiresAt is the end of the token at stake, if there is one.
	ExpiresAt time.Time
	// Urgent puts the request with those for tokens that are still valid.
	Urgent  bool
	Send    func(context.Context) (T, error)
	Explain func(error) *problem.Problem
}

// A Result is a request that has ended.
type Result[T any] struct {
	Value T
	backoff.Attempt
}

// A Task is a request that is sent until it succeeds, one attempt at a time.
// The zero value is ready. Only one goroutine at a time may use it.
type Task[T any] struct {
	Backoff backoff.State

	attempt *attempt[T]
	// recoveries is the scheduler's count at the last failure.
	recoveries int
}

type attempt[T any] struct {
	request
	expiresAt time.Time
	result    atomic.Pointer[Result[T]]
}

// Start queues an attempt. There must be none under way. It returns when a pass would give the attempt another place, or zero.
func (t *Task[T]) Start(c *Caller, r Request[T]) (movesAt time.Time) {
	a, timeout := &attempt[T]{expiresAt: r.ExpiresAt}, c.Timeout
	a.priority, movesAt = rank(t.Backoff, r.ExpiresAt, r.Urgent, timeout, c.Now())
	a.key, a.order = flowKey{r.Namespace, r.Route}, order(t.Backoff, r.ExpiresAt, c.Now())
	a.send = func(ctx context.Context) bool {
		result := r.send(ctx, c.Scheduler, timeout)
		a.result.Store(result)
		c.Wake()
		return result.Outcome >= backoff.Hung
	}
	t.attempt = a
	c.limiter.submit(&a.request)
	return movesAt
}

// rank places a request by how its task has fared, and says until when that holds.
func rank(history backoff.State, expiresAt time.Time, pressing bool, timeout time.Duration, now time.Time) (p priority, until time.Time) {
	valid := expiresAt.After(now)
	switch {
	case history.Hung:
		p = hanging
	case history.Failures >= failingAfter:
		p = failing
	case valid || pressing:
		return urgent, time.Time{}
	default:
		return normal, time.Time{}
	}
	// On a server that is always busy, a token that failed by chance would wait behind statuses until it ended.
	switch lastChance := expiresAt.Add(-timeout); {
	case now.Before(lastChance):
		return p, lastChance
	case valid:
		return normal, expiresAt
	}
	return p, time.Time{}
}

// order places a request within its rank, by the end of its token.
func order(history backoff.State, expiresAt, now time.Time) int64 {
	if expiresAt.IsZero() || history.Hung && !expiresAt.After(now) {
		const afterAllTokens = 1 << 40
		return afterAllTokens + history.Since.Unix() // They take turns.
	}
	return expiresAt.Unix()
}

func (r Request[T]) send(ctx context.Context, s *Scheduler, timeout time.Duration) *Result[T] {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	result := &Result[T]{Attempt: backoff.Attempt{Started: s.Now(), Timeout: timeout}}
	var err error
	result.Value, err = r.sendSafely(ctx)
	switch result.Ended = s.Now(); {
	case err == nil:
		return result
	case errors.Is(context.Cause(ctx), errDisplaced):
		result.Outcome, err = backoff.Displaced, ErrNoAnswer
	case ctx.Err() != nil:
		result.Outcome, err = backoff.Hung, ErrNoAnswer
	case Conflicted(err):
		result.Outcome = backoff.Conflicted
	case result.Ended.Sub(result.Started) >= hungAfter:
		result.Outcome = backoff.Hung
	default:
		result.Outcome = backoff.Failed
	}
	result.Problem = r.Explain(err)
	return result
}

// sendSafely keeps a bug that one resource meets from ending the process, as controller-runtime does for a pass.
func (r Request[T]) sendSafely(ctx context.Context) (_ T, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = errors.New("the operator has a bug, which its log shows")
			log.Log.Error(fmt.Errorf("%v", cause), "Observed a panic", "stack", string(debug.Stack()))
		}
	}()
	return r.Send(ctx)
}

// Conflicted reports whether a write failed because the object was not as assumed.
func Conflicted(err error) bool {
	return apierrors.IsConflict(err) || apierrors.IsAlreadyExists(err) || apierrors.IsNotFound(err)
}

// Withdraw takes back an attempt that has not been sent.
func (t *Task[T]) Withdraw(c *Caller) {
	if t.attempt != nil && c.limiter.withdraw(&t.attempt.request) {
		t.attempt = nil
	}
}

// Collect begins a pass. It withdraws an attempt that is waiting, so that none is
// sent on an outdated decision, and returns the result of one that has ended.
// A failure is recorded; whether a success ends the task is for the caller to say.
func (t *Task[T]) Collect(c *Caller) *Result[T] {
	if t.Backoff.Failures > 0 && t.recoveries != c.recoveryCount() {
		t.Backoff = t.Backoff.Shortened(0)
	}
	if t.Withdraw(c); t.attempt == nil {
		return nil
	}
	result, expiresAt := t.attempt.result.Load(), t.attempt.expiresAt
	if result != nil {
		if t.attempt = nil; result.Outcome != backoff.Succeeded {
			t.Record(c, result.Attempt, expiresAt)
		}
	}
	return result
}

// InFlight reports whether an attempt is under way.
func (t *Task[T]) InFlight() bool { return t.attempt != nil }

// Record moves the back-off on by an attempt.
func (t *Task[T]) Record(c *Caller, a backoff.Attempt, expiresAt time.Time) {
	if a.Outcome == backoff.Succeeded {
		t.Clear(c)
	}
	if t.Backoff = t.Backoff.After(a, expiresAt); t.Backoff.Failures > 0 {
		t.recoveries = c.failed(order(t.Backoff, expiresAt, a.Ended))
	}
}

// Clear notes that there is nothing left to try.
func (t *Task[T]) Clear(c *Caller) {
	if t.Backoff.Failures > 0 {
		c.Recover()
	}
	t.Backoff = t.Backoff.Cleared()
}
