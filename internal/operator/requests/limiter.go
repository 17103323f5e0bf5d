package requests

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sort"
	"sync"
	"time"
)

const (
	// overdueAfter is when a request stops counting towards the concurrency.
	overdueAfter = 250 * time.Millisecond
	// stallMemory is how long a flow is held to have stalled.
	stallMemory = time.Minute
)

var errDisplaced = errors.New("displaced")

type priority int

const (
	urgent priority = iota
	normal
	failing
	hanging
	priorities
)

// A flow is the requests that are likely to share a fate, since webhooks and quotas go by namespace and verb.
type flow struct {
	waiting          []*request // By order.
	inFlight, prompt int
	// stalled is when one of them last became overdue, unless one has been answered since.
	stalled time.Time
}

type flowKey struct {
	namespace string
	route     Route
}

type request struct {
	priority priority
	key      flowKey
	order    int64
	send     func(context.Context) (hung bool)

	flow               *flow
	cancel             context.CancelCauseFunc // Nil while it waits.
	overdue, displaced bool
}

// A limiter lets concurrency requests run at a time, and up to twice as many more that are overdue.
type limiter struct {
	ctx         context.Context
	concurrency int

	mu       sync.Mutex
	flows    [priorities]map[flowKey]*flow
	inFlight []*request // Oldest first.
	// prompt counts the requests in flight that are not overdue.
	prompt, waiting int
}

func (l *limiter) submit(r *request) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.flows[r.priority] == nil {
		l.flows[r.priority] = map[flowKey]*flow{}
	}
	if r.flow = l.flows[r.priority][r.key]; r.flow == nil {
		r.flow = &flow{}
		l.flows[r.priority][r.key] = r.flow
	}
	queue := r.flow.waiting
	r.flow.waiting = slices.Insert(queue, sort.Search(len(queue), func(i int) bool { return queue[i].order > r.order }), r)
	l.waiting++
	l.dispatch()
}

// withdraw reports whether the request was still waiting.
func (l *limiter) withdraw(r *request) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if r.cancel != nil {
		return false
	}
	at := slices.Index(r.flow.waiting, r)
	r.flow.waiting = slices.Delete(r.flow.waiting, at, at+1)
	l.waiting--
	return true
}

func (l *limiter) dispatch() {
	for l.prompt < l.concurrency && l.ctx.Err() == nil {
		next := l.next()
		if next == nil {
			return
		}
		if len(l.inFlight) >= 3*l.concurrency {
			l.displace()
			return
		}
		r := next.waiting[0]
		next.waiting[0], next.waiting = nil, next.waiting[1:]
		l.start(r)
	}
}

// next returns the flow whose turn it is. What hung before gets only spare room, so it displaces nothing.
func (l *limiter) next() (best *flow) {
	for p := urgent; best == nil && (p < hanging || p == hanging && len(l.inFlight) < 2*l.concurrency); p++ {
		for key, f := range l.flows[p] {
			if !f.stalled.IsZero() && time.Since(f.stalled) > stallMemory {
				f.stalled = time.Time{}
			}
			if len(f.waiting) > 0 && (best == nil || f.compare(best) < 0) {
				best = f
			} else if len(f.waiting)+f.inFlight == 0 && f.stalled.IsZero() {
				delete(l.flows[p], key)
			}
		}
	}
	return best
}

func (f *flow) compare(other *flow) int {
	return cmp.Or(f.stalled.Compare(other.stalled), cmp.Compare(f.prompt, other.prompt), cmp.Compare(f.waiting[0].order, other.waiting[0].order))
}

// displace gives up the oldest overdue request of the lowest priority. Its end dispatches again.
func (l *limiter) displace() {
	var victim *request
	for _, r := range l.inFlight {
		if r.displaced {
			return
		}
		if r.overdue && (victim == nil || r.priority > victim.priority) {
			victim = r
		}
	}
	victim.displaced = true
	victim.cancel(errDisplaced)
}

func (l *limiter) start(r *request) {
	ctx, cancel := context.WithCancelCause(l.ctx)
	r.cancel, l.inFlight = cancel, append(l.inFlight, r)
	l.waiting--
	l.prompt++
	r.flow.prompt++
	r.flow.inFlight++
	timer := time.AfterFunc(overdueAfter, func() {
		l.update(r, func() { r.flow.stalled = time.Now() })
	})
	go func() {
		hung := r.send(ctx)
		timer.Stop()
		cancel(nil)
		l.update(r, func() {
			if r.flow.inFlight--; !hung {
				r.flow.stalled = time.Time{}
			}
			l.inFlight = slices.DeleteFunc(l.inFlight, func(other *request) bool { return other == r })
		})
	}()
}

// update notes that a request in flight is overdue or has ended. Either way it is no longer prompt.
func (l *limiter) update(r *request, note func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !slices.Contains(l.inFlight, r) {
		return
	}
	if !r.overdue {
		r.overdue = true
		l.prompt--
		r.flow.prompt--
	}
	note()
	l.dispatch()
}
