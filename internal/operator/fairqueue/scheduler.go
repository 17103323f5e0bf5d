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
//   - A job is slow once it has run for 2 s.
//   - A retry is a job that was slow and then failed, twice in a row or more, and for 10 s together.
//   - A namespace is hanging once its slow jobs have taken 10 s together, until one of its writes succeeds quickly.
//
// # The rule
//
// There are --concurrency shared places. Groups take turns at them, those of hanging namespaces last, and tokens go
// before statuses and Events that can still wait. Within a group, the job that has failed least in a row goes first,
// and then the one with the nearest deadline. Beyond the shared places each group has one of its own, which it takes
// when its turn might never come; see [Scheduler.needsOwnPlace]. --extra-concurrency caps how many of those are in use.
// Large writes also share a budget of bytes; see [Scheduler.hasBytes].
//
// Three limits keep places free for healthy tokens. Without them, hanging requests would hold every place for 30 s at
// a time. Each names the tests in test/faults that need it.
//
//   - The last eighth of the cap is kept back from what is likely to hang; see [Scheduler.isLikelyToHang].
//   - Statuses and Events together get at most an eighth of the cap: TestNoHealthyTokenExpiresBesideNamespacesThatHang.
//   - Once the API server has let a request wait and then refused it for lack of seats, what is likely to hang uses
//     only the shared places for a while. More would only fill the server's queues: TestBesideOthersOnACluster.
package fairqueue

import (
	"container/heap"
	"maps"
	"sync"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
)

const (
	// slowAfter is how long a job runs before it counts as slow.
	slowAfter = 2 * time.Second
	// hangingAfter is the slow time from which a namespace counts as hanging. The count stops at maxSlowTime.
	hangingAfter = 10 * time.Second
	maxSlowTime  = time.Minute
	// rememberFor is how long a namespace's last slow job is remembered, and that the API server was short of seats.
	rememberFor = 10 * time.Minute

	// LargeWrite is the size above which a write counts against byteBudget. The cap on places bounds the smaller ones.
	LargeWrite = 32 << 10
	// byteBudget is how many bytes of large writes may be in flight. Each takes about four times its size in memory.
	// A quarter of it has room for the largest Secret twice.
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
	// slowTimes has the namespaces that have had a slow job since their last quick success. An entry may have expired.
	slowTimes map[namespaceWork]slowTime
	// shortOfSeatsUntil is until when the API server counts as short of seats.
	shortOfSeatsUntil time.Time
	// sequence increases each time that a job is submitted or started. It orders jobs, and the turns of groups.
	sequence int64

	// waiting counts the jobs that wait, and waitingRetries the retries among them.
	waiting, waitingRetries int
	// shared and own count the places that are taken, and sharedSlow the shared ones whose job is slow.
	shared, own, sharedSlow int
	// ownByReports counts the own places that are taken for statuses and Events.
	ownByReports int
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

// A slowTime is how long the slow jobs of a namespace have taken together.
type slowTime struct {
	total     time.Duration
	expiresAt time.Time
}

// NewScheduler returns a scheduler with the given limits.
func NewScheduler(limits Limits) *Scheduler {
	return &Scheduler{
		limits:        limits,
		groups:        map[Group]*groupState{},
		slowTimes:     map[namespaceWork]slowTime{},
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
	// The condition only saves looking at every group while the shared places are busy and all is well.
	for s.shared < s.limits.Shared || s.isStalled() || s.waitingRetries > 0 || len(s.slowTimes) > 0 {
		now := time.Now()
		var best *groupState
		var bestRank rank
		for _, g := range s.groups {
			if len(g.waiting) == 0 {
				continue
			}
			r := g.rank(s.hangingFor(g.Group, now), now)
			if (best == nil || r.before(bestRank)) && s.hasPlace(g, now) {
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

func (s *Scheduler) isShortOfSeats() bool { return time.Now().Before(s.shortOfSeatsUntil) }

// hangingFor returns the slow time of a group's namespace if that is hanging, and otherwise zero.
func (s *Scheduler) hangingFor(g Group, now time.Time) (total time.Duration) {
	for _, work := range []namespaceWork{{g.Namespace, false}, g.namespaceWork()} {
		if entry := s.slowTimes[work]; entry.total >= hangingAfter && now.Before(entry.expiresAt) {
			total = max(total, entry.total)
		}
	}
	return total
}

func (s *Scheduler) addSlowTime(work namespaceWork, took time.Duration) {
	now := time.Now()
	maps.DeleteFunc(s.slowTimes, func(_ namespaceWork, entry slowTime) bool { return now.After(entry.expiresAt) })
	s.slowTimes[work] = slowTime{total: min(s.slowTimes[work].total+took, maxSlowTime), expiresAt: now.Add(rememberFor)}
}

// isLikelyToHang reports whether a group is denied the last of the own places and of the bytes. It is so for:
//
//   - A retry, or a group of a hanging namespace. TestNoHealthyTokenExpiresBesideNamespacesThatHang in test/faults
//     needs this.
//   - A group whose exporter already has an own place, since one resource can have a target, and so a group, in every
//     namespace. The case of 500 targets in TestAFaultStaysWhereItIs needs this.
func (s *Scheduler) isLikelyToHang(g *groupState, now time.Time) bool {
	return g.waiting[0].isRetry() || s.hangingFor(g.Group, now) > 0 || s.ownByExporter[g.Exporter] > 0
}

// hasPlace reports whether the first job of a group can start now.
func (s *Scheduler) hasPlace(g *groupState, now time.Time) bool {
	likelyToHang := s.isLikelyToHang(g, now)
	share := func(limit int) int {
		if likelyToHang {
			return limit - limit/8
		}
		return limit
	}
	if !s.hasBytes(g, likelyToHang) {
		return false
	}
	if s.hasSharedPlace(g.waiting[0]) {
		return true
	}
	if likelyToHang && s.isShortOfSeats() {
		return false
	}
	if g.Work.isReport() && s.ownByReports >= share(max(s.limits.Own/8, 1)) {
		return false
	}
	return s.needsOwnPlace(g, now) && !g.ownPlaceTaken && s.own < share(s.limits.Own)
}

// hasBytes reports whether the budget has room for the first job of a group. A write must leave as many bytes free as
// it takes, so that one of half its size can still start. The last quarter of the budget is only for a group that is
// not likely to hang, and has no write running.
func (s *Scheduler) hasBytes(g *groupState, likelyToHang bool) bool {
	budget := byteBudget
	if likelyToHang || g.running > 0 {
		budget -= byteBudget / 4
	}
	size := g.waiting[0].Size
	return size == 0 || s.bytes == 0 || s.bytes+2*size <= budget
}

// needsOwnPlace reports whether the first job of a group might wait for a shared place without end. That is so:
//
//   - For a retry, which gets no shared place.
//   - If slow jobs of other groups hold every shared place.
//   - If its namespace is hanging and no shared place has a slow job. Healthy namespaces go first, and may keep all of
//     them busy.
func (s *Scheduler) needsOwnPlace(g *groupState, now time.Time) bool {
	if g.waiting[0].isRetry() {
		return true
	}
	isPassedOver := s.sharedSlow == 0 && s.hangingFor(g.Group, now) > 0
	return g.running == 0 && (s.isStalled() || isPassedOver)
}

func (s *Scheduler) hasSharedPlace(job *waitingJob) bool {
	return s.shared < s.limits.Shared && (!job.isRetry() || s.isShortOfSeats())
}

// A place records how one running job is counted.
type place struct {
	group *groupState
	job   Job
	// shared is true for a shared place, and false for the group's own place.
	shared bool
	// slow is true once a job in a shared place has run for slowAfter, and finished once the job has ended.
	slow, finished bool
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
	go func() {
		started := time.Now()
		timer := time.AfterFunc(slowAfter, func() { s.markSlow(p) })
		err := job.Run()
		timer.Stop()
		s.finish(p, err, time.Since(started))
	}()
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
	if g.Work.isReport() {
		s.ownByReports += change
	}
	if g.Exporter != "" {
		s.ownByExporter[g.Exporter] += change
	}
	if s.ownByExporter[g.Exporter] == 0 {
		delete(s.ownByExporter, g.Exporter)
	}
}

// markSlow is called when a job has run for slowAfter. That may stall the shared places.
func (s *Scheduler) markSlow(p *place) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if p.shared && !p.finished { // The timer may have fired just as the job ended.
		p.slow = true
		s.sharedSlow++
		s.startJobs()
	}
}

// finish frees the place of a job that has ended, and starts the jobs that can run now.
func (s *Scheduler) finish(p *place, err error, took time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p.finished = true
	s.count(p, -1)
	g := p.group
	if err == nil && p.job.isRetry() {
		// The cause of the group's failures is probably gone, so its retries need not go one at a time.
		s.waitingRetries -= g.forgetFailures()
	}
	if took >= slowAfter {
		s.addSlowTime(g.namespaceWork(), took)
	} else if err == nil {
		delete(s.slowTimes, g.namespaceWork())
	}
	if took >= slowAfter && apierrors.IsTooManyRequests(err) {
		s.shortOfSeatsUntil = time.Now().Add(rememberFor)
	}
	s.startJobs()
	if g.running+len(g.waiting) == 0 {
		delete(s.groups, g.Group)
	}
}
