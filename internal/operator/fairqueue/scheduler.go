// Package fairqueue runs the operator's blocking work so that no namespace can hold up another.
//
// A [Queue] is client-go's work queue. It has no fixed pool of workers, because a few namespaces whose
// requests hang would occupy every worker. It hands each key to a [Scheduler], which decides when it runs.
// The reconciler has a queue for targets and one for statuses, and pod refresh has queues of its own.
package fairqueue

import (
	"sync"
	"time"
)

const (
	// slowAfter is how long a job runs before it counts as slow.
	slowAfter = 2 * time.Second
	// A namespace counts as slow for this long after one of its jobs did.
	slowMemory = 2 * time.Minute
)

// A Scheduler limits how many jobs run at a time. It never cancels a job. It has two rules:
//
//   - There is a fixed number of shared places, which groups take in turn.
//   - Each group also has one place of its own. It is for retries of jobs that hung, and for any job
//     of a group that has nothing running while every shared place is held by a slow job.
type Scheduler struct {
	places int

	mu     sync.Mutex
	groups map[Group]*group
	// slowUntil has the namespaces that had a slow job lately.
	slowUntil map[string]time.Time
	// sequence numbers the jobs as they arrive, and the groups' turns.
	sequence int64

	waiting, running int
	// sharedRunning counts the jobs in shared places, and sharedPrompt those of them that are not slow yet.
	sharedRunning, sharedPrompt int
	// slowReports counts the reports of slow namespaces that run in their groups' own places.
	slowReports int
}

// NewScheduler returns a scheduler with this many shared places.
func NewScheduler(places int) *Scheduler {
	return &Scheduler{places: places, groups: map[Group]*group{}, slowUntil: map[string]time.Time{}}
}

// Load counts the jobs that wait for a place, and those that run.
func (s *Scheduler) Load() (waiting, running int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.waiting, s.running
}

// Submit has a job run on a goroutine of its own when its turn comes. It does not wait.
func (s *Scheduler) Submit(job Job) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sequence++
	g := s.groups[job.Group]
	if g == nil {
		g = &group{Group: job.Group, turn: s.sequence}
		s.groups[job.Group] = g
	}
	g.add(job, s.sequence)
	s.waiting++
	s.fillSharedPlaces()
	s.fillOwnPlace(g)
}

func (s *Scheduler) fillSharedPlaces() {
	for s.sharedRunning < s.places {
		g := s.nextGroup()
		if g == nil {
			return
		}
		s.sharedRunning++
		s.sharedPrompt++
		s.start(g, g.waiting.pop(), &place{shared: true})
	}
}

// nextGroup returns the group whose turn it is, or nil if no job waits for a shared place.
func (s *Scheduler) nextGroup() *group {
	now := time.Now()
	var best *group
	var bestRank rank
	for _, g := range s.groups {
		if len(g.waiting) == 0 {
			continue
		}
		r := g.rank(s.isSlow(g, now), now)
		if best == nil || r.before(bestRank) {
			best, bestRank = g, r
		}
	}
	return best
}

func (s *Scheduler) isSlow(g *group, now time.Time) bool {
	return now.Before(s.slowUntil[g.Namespace])
}

func (s *Scheduler) fillOwnPlaces() {
	for _, g := range s.groups {
		s.fillOwnPlace(g)
	}
}

func (s *Scheduler) fillOwnPlace(g *group) {
	stalled := s.sharedRunning == s.places && s.sharedPrompt == 0
	line := g.lineForOwnPlace(stalled)
	if line == nil {
		return
	}
	// Each request that hangs holds one of the seats that the API server has for the operator.
	// Statuses and Events must leave most of those to tokens, however many namespaces hang.
	slowReport := g.Work.isReport() && s.isSlow(g, time.Now())
	if slowReport {
		if s.slowReports == s.places {
			return
		}
		s.slowReports++
	}
	g.ownPlaceTaken = true
	s.start(g, line.pop(), &place{slowReport: slowReport})
}

// A place is held by one running job.
type place struct {
	shared, slowReport bool
	slow, vacated      bool
}

func (s *Scheduler) start(g *group, job *waitingJob, p *place) {
	s.waiting--
	s.running++
	s.sequence++
	g.running++
	g.turn = s.sequence
	go func() {
		timer := time.AfterFunc(slowAfter, func() { s.noteSlow(g, p) })
		succeeded := job.Run()
		timer.Stop()
		s.finish(g, p, job.Hung && succeeded)
	}()
}

func (s *Scheduler) noteSlow(g *group, p *place) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if p.vacated {
		return
	}
	p.slow = true
	now := time.Now()
	for namespace, until := range s.slowUntil {
		if now.After(until) {
			delete(s.slowUntil, namespace)
		}
	}
	s.slowUntil[g.Namespace] = now.Add(slowMemory)
	if p.shared {
		s.sharedPrompt--
		s.fillOwnPlaces()
	}
}

// finish vacates a place. Recovered says that the job had hung before, and has now succeeded.
func (s *Scheduler) finish(g *group, p *place, recovered bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p.vacated = true
	s.running--
	g.running--
	if p.shared {
		s.sharedRunning--
	} else {
		g.ownPlaceTaken = false
	}
	if p.shared && !p.slow {
		s.sharedPrompt--
	}
	if recovered {
		g.trustRetries()
	}

	s.fillSharedPlaces()
	if p.slowReport {
		s.slowReports--
		s.fillOwnPlaces()
	} else {
		s.fillOwnPlace(g)
	}
	if g.idle() {
		delete(s.groups, g.Group)
	}
}
