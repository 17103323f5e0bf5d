// Package fairqueue runs the operator's blocking work so that no namespace can hold up another.
//
// A [Queue] wraps client-go's work queue. It has no fixed pool of workers, because a few namespaces whose requests
// hang would occupy every worker. Instead it submits each key to a [Scheduler], which decides when the key runs.
// The reconcilers and package events share one scheduler. Package podrefresh has its own.
//
// # Terms
//
//   - A job is one unit of work, such as one run of syncTarget, with at most one request in flight.
//   - A group is a set of jobs that are likely to hang for the same cause: one kind of work in one namespace.
//   - A place is the permission for one job to run.
//   - A job is slow once it has run for 2 s. A retry is a job that was slow and then failed, twice in a row or more.
//   - A namespace is hanging for two minutes after one of its jobs has run for 5 s, or until a retry there succeeds.
//
// # The rule
//
// There are --concurrency shared places. Beyond them each group has one place of its own, and --extra-concurrency caps
// how many of those are in use. A group takes its own place for a retry, which never gets a shared one, or when slow
// jobs of other groups hold every shared place. Groups take turns, those of hanging namespaces last, and tokens go
// before statuses and Events that can still wait. Within a group, the job that has failed least in a row goes first,
// and then the one with the nearest deadline. Large writes also share a budget of bytes.
//
// The last eighth of the cap, and of the budget, is kept back from what is likely to hang. Without that, hanging
// requests would hold every place for 30 s at a time. See [Scheduler.isLikelyToHang].
package fairqueue

import (
	"container/heap"
	"maps"
	"sync"
	"time"
)

const (
	// slowAfter is how long a job runs before it counts as slow.
	slowAfter = 2 * time.Second
	// hangingAfter is how long a job runs before its namespace counts as hanging, which then lasts for hangingFor.
	hangingAfter = 5 * time.Second
	hangingFor   = 2 * time.Minute

	// LargeWrite is the size above which a write counts against byteBudget. The cap on places bounds the smaller ones.
	LargeWrite = 32 << 10
	// byteBudget is how many bytes of large writes may be in flight. Each takes about four times its size in memory.
	// An eighth of it has room for the largest Secret.
	byteBudget = 12 << 20
)

// Limits say how many jobs may run at a time.
type Limits struct {
	// Shared is the number of shared places.
	Shared int
	// Own is the cap on the groups' own places.
	Own int
}

// A Scheduler limits how many jobs run at a time. It never cancels a job. It is safe for concurrent use.
type Scheduler struct {
	limits Limits

	// mu guards the fields below, and every [groupState] and [place].
	mu     sync.Mutex
	groups map[Group]*groupState
	// hangingUntil has the time until which each namespace counts as hanging. An entry may have expired.
	hangingUntil map[namespaceWork]time.Time
	// sequence increases each time that a job is submitted or started. It orders jobs, and the turns of groups.
	sequence int64

	// waiting counts the jobs that wait, and waitingRetries the retries among them.
	waiting, waitingRetries int
	// shared and own count the places that are taken, and sharedSlow the shared ones whose job is slow.
	shared, own, sharedSlow int
	// bytes is the size of the large writes that run.
	bytes int
	// ownByExporter counts the own places that are taken for the targets of each [Group.Exporter].
	ownByExporter map[string]int
}

// A namespaceWork stands for the statuses and Events of a namespace, or for all its other work.
// That a namespace's statuses hang says nothing about its tokens.
type namespaceWork struct {
	namespace string
	reports   bool
}

// NewScheduler returns a scheduler with the given limits.
func NewScheduler(limits Limits) *Scheduler {
	return &Scheduler{
		limits:        limits,
		groups:        map[Group]*groupState{},
		hangingUntil:  map[namespaceWork]time.Time{},
		ownByExporter: map[string]int{},
	}
}

// Load returns the number of jobs that wait for a place, and the number that run.
func (s *Scheduler) Load() (waiting, running int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.waiting, s.shared + s.own
}

// Submit queues a job, and returns without waiting for it. The job runs on a new goroutine once it has a place.
func (s *Scheduler) Submit(job Job) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sequence++
	job.Group.large = job.Size > LargeWrite
	if !job.Group.large {
		job.Size = 0
	}
	g := s.groups[job.Group]
	if g == nil {
		g = &groupState{Group: job.Group, lastTurn: s.sequence}
		s.groups[job.Group] = g
	}
	heap.Push(&g.waiting, &waitingJob{Job: job, sequence: s.sequence})
	s.waiting++
	if job.isRetry() {
		s.waitingRetries++
	}
	s.startJobs()
}

// startJobs starts the first job of the best group that has a place for it, until no group has.
func (s *Scheduler) startJobs() {
	// The condition only saves looking at every group while the shared places are busy and moving.
	for s.shared < s.limits.Shared || s.isStalled() || s.waitingRetries > 0 {
		now := time.Now()
		var best *groupState
		var bestRank rank
		for _, g := range s.groups {
			if len(g.waiting) == 0 {
				continue
			}
			r := g.rank(s.isHanging(g.Group, now), now)
			if (best == nil || r.before(bestRank)) && s.hasPlace(g, s.isLikelyToHang(g.Group, now)) {
				best = g
				bestRank = r
			}
		}
		if best == nil {
			return
		}
		s.start(best)
	}
}

// isStalled reports whether every shared place is held by a slow job.
func (s *Scheduler) isStalled() bool { return s.sharedSlow == s.limits.Shared }

func (s *Scheduler) isHanging(g Group, now time.Time) bool {
	return now.Before(s.hangingUntil[namespaceWork{g.Namespace, false}]) ||
		(g.Work.isReport() && now.Before(s.hangingUntil[namespaceWork{g.Namespace, true}]))
}

// isLikelyToHang reports whether a group is denied the last eighth of the own places and of the bytes. It is so for:
//
//   - A group of a hanging namespace. TestNoHealthyTokenExpiresBesideNamespacesThatHang in test/faults needs this.
//   - A group whose exporter already has an own place, since one resource can have a target, and so a group, in every
//     namespace. The case of 500 targets in TestAFaultStaysWhereItIs needs this.
func (s *Scheduler) isLikelyToHang(g Group, now time.Time) bool {
	return s.isHanging(g, now) || s.ownByExporter[g.Exporter] > 0
}

// hasPlace reports whether the first job of a group can start now.
func (s *Scheduler) hasPlace(g *groupState, likelyToHang bool) bool {
	share := func(limit int) int {
		if likelyToHang {
			return limit - limit/8
		}
		return limit
	}
	job := g.waiting[0]
	if job.Size > 0 && s.bytes > 0 && s.bytes+job.Size > share(byteBudget) {
		return false
	}
	if s.hasSharedPlace(job) {
		return true
	}
	needsOwnPlace := job.isRetry() || (s.isStalled() && g.running == 0)
	return needsOwnPlace && !g.ownPlaceTaken && s.own < share(s.limits.Own)
}

func (s *Scheduler) hasSharedPlace(job *waitingJob) bool {
	return !job.isRetry() && s.shared < s.limits.Shared
}

// A place records how one running job is counted.
type place struct {
	group *groupState
	job   Job
	// shared is true for a shared place, and false for the group's own place.
	shared bool
	// slow is true once the job has run for slowAfter, and finished once it has ended.
	slow, finished bool
	// timer calls [Scheduler.noteDelay].
	timer *time.Timer
}

// start runs the first job of a group on a new goroutine.
func (s *Scheduler) start(g *groupState) {
	job := heap.Pop(&g.waiting).(*waitingJob)
	s.waiting--
	if job.isRetry() {
		s.waitingRetries--
	}
	s.sequence++
	g.lastTurn = s.sequence
	p := &place{group: g, job: job.Job, shared: s.hasSharedPlace(job)}
	s.count(p, 1)
	p.timer = time.AfterFunc(slowAfter, func() { s.noteDelay(p) })
	go func() { s.finish(p, job.Run()) }()
}

// count adds 1 to the counts that a place is part of when it is taken, and -1 when it is freed.
func (s *Scheduler) count(p *place, change int) {
	g := p.group
	g.running += change
	s.bytes += change * p.job.Size
	if p.shared {
		s.shared += change
		if p.slow {
			s.sharedSlow += change
		}
		return
	}
	s.own += change
	g.ownPlaceTaken = change > 0
	if g.Exporter != "" {
		s.ownByExporter[g.Exporter] += change
	}
	if s.ownByExporter[g.Exporter] == 0 {
		delete(s.ownByExporter, g.Exporter)
	}
}

// noteDelay is called when a job has run for slowAfter, and again when it has run for hangingAfter.
func (s *Scheduler) noteDelay(p *place) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case p.finished: // The timer fired just as the job ended.
	case !p.slow:
		p.slow = true
		p.timer.Reset(hangingAfter - slowAfter)
		if p.shared {
			s.sharedSlow++
			s.startJobs()
		}
	default:
		now := time.Now()
		maps.DeleteFunc(s.hangingUntil, func(_ namespaceWork, until time.Time) bool { return now.After(until) })
		s.hangingUntil[p.group.namespaceWork()] = now.Add(hangingFor)
	}
}

// finish frees the place of a job that has ended, and starts the jobs that can run now.
func (s *Scheduler) finish(p *place, succeeded bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p.finished = true
	p.timer.Stop()
	s.count(p, -1)
	g := p.group
	if succeeded && p.job.Failures > 0 {
		// The cause of the group's failures is probably gone, so its retries need not go one at a time.
		s.waitingRetries -= g.forgetFailures()
		delete(s.hangingUntil, g.namespaceWork())
	}
	s.startJobs()
	if g.running+len(g.waiting) == 0 {
		delete(s.groups, g.Group)
	}
}
