// Package fairqueue runs the operator's blocking work so that no namespace can hold up another.
//
// A [Queue] wraps client-go's work queue. It has no fixed pool of workers, because a few namespaces whose requests
// hang would occupy every worker. Instead it submits each key to a [Scheduler], which decides when the key runs.
//
// In package controllers, each reconciler has a queue for targets and one for statuses. They all share one scheduler
// with package events, and package metrics exports its load. Package podrefresh has its own queues and scheduler.
//
// The package uses these terms:
//
//   - A job is one unit of work, such as one run of syncTarget, with at most one request in flight.
//   - A group is a set of jobs that are likely to hang for the same cause: one kind of work in one namespace.
//   - A place is the permission for one job to run. There is a fixed number of shared places, and each group has
//     one more, called its own place.
//   - A job is slow once it has run for 2 s. Its namespace then counts as slow for two minutes.
//   - A job has hung if it was slow and then failed. Its later runs are retries, until one succeeds.
//   - A namespace is hanging if one of its jobs has hung, and no retry has succeeded since.
//   - A report is a job that writes a status or an Event.
package fairqueue

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	// slowThreshold is how long a job runs before it counts as slow.
	slowThreshold = 2 * time.Second
	// slowNamespaceTTL is how long a namespace counts as slow after one of its jobs did.
	slowNamespaceTTL = 2 * time.Minute
	// urgentWithin makes a job urgent if its token is still valid but expires within this time. Such a job cannot
	// afford to wait until a request that hangs has timed out.
	urgentWithin = 2 * time.Minute
)

// These limits cap how many own places are in use at once, over all groups. Each is a multiple of the number of shared
// places. [Scheduler.withinOwnPlaceLimit] applies them.
//
// The cap is needed because each request that hangs holds one of the seats that API Priority and Fairness gives the
// operator, about 240 by default. With all seats taken, the API server would throttle healthy requests too.
const (
	// urgentCrossNamespaceLimit applies to urgent jobs for a target outside its resource's namespace. Urgent jobs for
	// a target in the resource's own namespace have no limit. Neither exemption holds in a hanging namespace.
	urgentCrossNamespaceLimit = 12
	// ownPlaceLimit applies to jobs that no other limit applies to.
	ownPlaceLimit = 8
	// lowPriorityLimit applies to the jobs of hanging namespaces, and to those for a target outside its resource's
	// namespace. It is below ownPlaceLimit, so that these jobs leave some places for other groups.
	lowPriorityLimit = 7
	// slowReportLimit is a further limit for the statuses and Events of slow namespaces. It counts only those jobs.
	slowReportLimit = 1
)

// A Scheduler limits how many jobs run at a time. It never cancels a job. A job needs one of two kinds of place to run:
//
//   - There is a fixed number of shared places, which groups take in turn.
//   - Each group also has one place of its own. It is used for retries of jobs that hung. It is also used for any job
//     of a group that has nothing running while every shared place is held by a slow job.
//
// A Scheduler is safe for concurrent use.
type Scheduler struct {
	// sharedPlaces is the number of shared places.
	sharedPlaces int

	// mu guards the fields below, and every [groupState] and [place].
	mu     sync.Mutex
	groups map[Group]*groupState
	// slowNamespaces has the namespaces that recently had a slow job, by name. An entry may have expired.
	slowNamespaces map[string]slowNamespace
	// sequence increases each time that a job is submitted or started. It orders jobs, and the turns of groups.
	sequence int64

	// waiting and running count the jobs of all groups.
	waiting, running int
	// sharedRunning counts the jobs that run in shared places.
	sharedRunning int
	// sharedNotYetSlow counts the jobs in shared places that have run for less than slowThreshold.
	sharedNotYetSlow int
	// slowReports counts the status and Event jobs of slow namespaces that run in their groups' own places.
	slowReports int
	// ownPlaceDenied is true if a limit has denied a group its own place since [Scheduler.fillOwnPlaces] last began.
	// When a job ends, every group must then be considered again, and not only that job's group.
	ownPlaceDenied bool
}

// A slowNamespace records that a namespace recently had a slow job.
type slowNamespace struct {
	// until is when the namespace stops counting as slow.
	until time.Time
	// hanging is true if a slow job has failed, and no retry has succeeded since. Statuses and Events do not count.
	hanging bool
}

// NewScheduler returns a scheduler with the given number of shared places.
func NewScheduler(sharedPlaces int) *Scheduler {
	return &Scheduler{
		sharedPlaces:   sharedPlaces,
		groups:         map[Group]*groupState{},
		slowNamespaces: map[string]slowNamespace{},
	}
}

// Load returns the number of jobs that wait for a place, and the number that run.
func (s *Scheduler) Load() (waiting, running int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.waiting, s.running
}

// Submit queues a job, and returns without waiting for it. The job runs on a new goroutine once it has a place.
func (s *Scheduler) Submit(job Job) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sequence++
	g := s.groups[job.Group]
	if g == nil {
		g = &groupState{Group: job.Group, lastTurn: s.sequence}
		s.groups[job.Group] = g
	}
	g.add(job, s.sequence)
	s.waiting++
	s.fillSharedPlaces()
	s.fillOwnPlace(g)
}

// fillSharedPlaces starts waiting jobs until all shared places are taken, or no job waits for one.
func (s *Scheduler) fillSharedPlaces() {
	for s.sharedRunning < s.sharedPlaces {
		g := s.nextGroup()
		if g == nil {
			return
		}
		s.sharedRunning++
		s.sharedNotYetSlow++
		job := g.waiting.pop()
		s.start(g, job, &place{shared: true})
	}
}

// nextGroup returns the group with the best [rank], or nil if no job waits for a shared place.
func (s *Scheduler) nextGroup() *groupState {
	now := time.Now()
	var best *groupState
	var bestRank rank
	for _, g := range s.groups {
		if len(g.waiting) == 0 {
			continue
		}
		r := g.rank(s.isSlow(g, now), now)
		if best == nil || r.before(bestRank) {
			best = g
			bestRank = r
		}
	}
	return best
}

// isSlow reports whether a group's namespace counts as slow.
func (s *Scheduler) isSlow(g *groupState, now time.Time) bool {
	return now.Before(s.slowNamespaces[g.Namespace].until)
}

// fillOwnPlaces calls [Scheduler.fillOwnPlace] for every group that could use its own place. The limits may not allow
// all of them, so it begins with the group that has gone longest without starting a job.
func (s *Scheduler) fillOwnPlaces() {
	s.ownPlaceDenied = false
	var candidates []*groupState
	for _, g := range s.groups {
		if g.heapForOwnPlace(s.stalled()) != nil {
			candidates = append(candidates, g)
		}
	}
	slices.SortFunc(candidates, func(a, b *groupState) int { return cmp.Compare(a.lastTurn, b.lastTurn) })
	for _, g := range candidates {
		s.fillOwnPlace(g)
	}
}

// stalled reports whether every shared place is held by a slow job.
func (s *Scheduler) stalled() bool {
	return s.sharedRunning == s.sharedPlaces && s.sharedNotYetSlow == 0
}

// fillOwnPlace starts a job in a group's own place, if the group has a job that may use it and the limits allow that.
func (s *Scheduler) fillOwnPlace(g *groupState) {
	jobs := g.heapForOwnPlace(s.stalled())
	if jobs == nil {
		return
	}
	now := time.Now()
	if !s.withinOwnPlaceLimit(g, (*jobs)[0], now) {
		s.ownPlaceDenied = true
		return
	}
	slowReport := g.Work.isReport() && s.isSlow(g, now)
	if slowReport {
		s.slowReports++
	}
	g.ownPlaceTaken = true
	job := jobs.pop()
	s.start(g, job, &place{slowReport: slowReport})
}

// withinOwnPlaceLimit reports whether the limits on own places allow a job to start in its group's own place.
func (s *Scheduler) withinOwnPlaceLimit(g *groupState, job *waitingJob, now time.Time) bool {
	slow := s.isSlow(g, now)
	hanging := slow && s.slowNamespaces[g.Namespace].hanging
	timeLeft := job.Deadline.Sub(now)
	urgent := !g.Work.isReport() && timeLeft > 0 && timeLeft < urgentWithin
	// One resource can have a target, and so a group, in every namespace. It must not take all own places by itself.
	crossNamespace := g.SourceNamespace != "" && g.SourceNamespace != g.Namespace
	ownPlacesTaken := s.running - s.sharedRunning
	switch {
	case urgent && !hanging && crossNamespace:
		return ownPlacesTaken < urgentCrossNamespaceLimit*s.sharedPlaces
	case urgent && !hanging:
		return true
	case slow && g.Work.isReport() && s.slowReports >= slowReportLimit*s.sharedPlaces:
		return false
	case hanging || crossNamespace:
		return ownPlacesTaken < lowPriorityLimit*s.sharedPlaces
	}
	return ownPlacesTaken < ownPlaceLimit*s.sharedPlaces
}

// A place records how one running job is counted, so that [Scheduler.finish] can undo the counts.
type place struct {
	// shared is true for a shared place, and false for the group's own place.
	shared bool
	// slowReport is true if the job is counted in the scheduler's slowReports.
	slowReport bool
	// slow is true once the job has run for slowThreshold.
	slow bool
	// finished is true once the job has ended.
	finished bool
}

// start runs a job on a new goroutine. The caller has already taken the place for it.
func (s *Scheduler) start(g *groupState, job *waitingJob, p *place) {
	s.waiting--
	s.running++
	s.sequence++
	g.running++
	g.lastTurn = s.sequence
	go func() {
		timer := time.AfterFunc(slowThreshold, func() { s.markSlow(g, p) })
		succeeded := job.Run()
		timer.Stop()
		s.finish(g, p, job, succeeded)
	}()
}

// markSlow is called when a job has run for slowThreshold. It marks the job and its namespace as slow. That may stall
// the shared places, in which case other groups get their own places.
func (s *Scheduler) markSlow(g *groupState, p *place) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if p.finished {
		return // The timer fired just as the job ended.
	}
	p.slow = true
	now := time.Now()
	maps.DeleteFunc(s.slowNamespaces, func(_ string, entry slowNamespace) bool { return now.After(entry.until) })
	s.slowNamespaces[g.Namespace] = slowNamespace{
		until:   now.Add(slowNamespaceTTL),
		hanging: s.slowNamespaces[g.Namespace].hanging,
	}
	if p.shared {
		s.sharedNotYetSlow--
		s.fillOwnPlaces()
	}
}

// finish is called when a job has ended. It frees the job's place, records what the result says about the job's
// namespace, and starts the jobs that can run now.
func (s *Scheduler) finish(g *groupState, p *place, job *waitingJob, succeeded bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p.finished = true
	s.running--
	g.running--
	if p.shared {
		s.sharedRunning--
	} else {
		g.ownPlaceTaken = false
	}
	if p.shared && !p.slow {
		s.sharedNotYetSlow--
	}
	if p.slowReport {
		s.slowReports--
	}

	recovered := job.Hung && succeeded
	if recovered {
		g.promoteRetries()
	}
	switch {
	case g.Work.isReport():
		// The result of writing a status or an Event does not show whether the namespace's tokens can be written.
	case recovered:
		delete(s.slowNamespaces, g.Namespace)
	case p.slow && !succeeded:
		s.slowNamespaces[g.Namespace] = slowNamespace{until: time.Now().Add(slowNamespaceTTL), hanging: true}
	}

	s.fillSharedPlaces()
	if s.ownPlaceDenied {
		s.fillOwnPlaces()
	} else {
		s.fillOwnPlace(g)
	}
	if g.idle() {
		delete(s.groups, g.Group)
	}
}
