// Package fairqueue runs the operator's blocking work so that no namespace can hold up another.
//
// A [Queue] is client-go's work queue. It has no fixed pool of workers, because a few namespaces whose
// requests hang would occupy every worker. It hands each key to a [Scheduler], which decides when it runs.
// The reconciler has a queue for targets and one for statuses, and pod refresh has queues of its own.
package fairqueue

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	// slowAfter is how long a job runs before it counts as slow.
	slowAfter = 2 * time.Second
	// A namespace counts as slow for this long after one of its jobs did.
	slowMemory = 2 * time.Minute
	// A token that is still valid, but ends within urgentWithin, cannot wait for a request that hangs.
	urgentWithin = 2 * time.Minute
)

// Each request that hangs holds one of the seats that the API server has for the operator, about 240 by default.
// So the groups' own places are rationed, in multiples of the number of shared places.
const (
	// urgentSharedLimit is for tokens that end soon, and that come from another namespace.
	// Those that end soon in their resource's own namespace have no limit.
	urgentSharedLimit = 12
	// ownLimit is for all other jobs together.
	ownLimit = 8
	// doubtfulLimit leaves the last of those to groups that give no cause for doubt.
	doubtfulLimit = 7
	// slowReportLimit is for the statuses and Events of slow namespaces.
	slowReportLimit = 1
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
	// slow has the namespaces that had a slow job lately.
	slow map[string]slowness
	// sequence numbers the jobs as they arrive, and the groups' turns.
	sequence int64

	waiting, running int
	// sharedRunning counts the jobs in shared places, and sharedPrompt those of them that are not slow yet.
	sharedRunning, sharedPrompt int
	// slowReports counts the reports of slow namespaces that run in their groups' own places.
	slowReports int
	// rationed says that a group was refused its own place since all groups were last looked at.
	rationed bool
}

type slowness struct {
	until time.Time
	// hanging says that a slow job has failed, and no retry has succeeded since.
	hanging bool
}

// NewScheduler returns a scheduler with this many shared places.
func NewScheduler(places int) *Scheduler {
	return &Scheduler{places: places, groups: map[Group]*group{}, slow: map[string]slowness{}}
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
	return now.Before(s.slow[g.Namespace].until)
}

// fillOwnPlaces offers every group its own place, in the order of their turns, since there may not be enough for all.
func (s *Scheduler) fillOwnPlaces() {
	s.rationed = false
	var candidates []*group
	for _, g := range s.groups {
		if g.lineForOwnPlace(s.stalled()) != nil {
			candidates = append(candidates, g)
		}
	}
	slices.SortFunc(candidates, func(a, b *group) int { return cmp.Compare(a.turn, b.turn) })
	for _, g := range candidates {
		s.fillOwnPlace(g)
	}
}

// stalled reports whether every shared place is held by a slow job.
func (s *Scheduler) stalled() bool { return s.sharedRunning == s.places && s.sharedPrompt == 0 }

func (s *Scheduler) fillOwnPlace(g *group) {
	line := g.lineForOwnPlace(s.stalled())
	if line == nil {
		return
	}
	now := time.Now()
	if !s.hasRoomFor(g, (*line)[0], now) {
		s.rationed = true
		return
	}
	slowReport := g.Work.isReport() && s.isSlow(g, now)
	if slowReport {
		s.slowReports++
	}
	g.ownPlaceTaken = true
	s.start(g, line.pop(), &place{slowReport: slowReport})
}

// hasRoomFor reports whether the ration allows a job its group's own place.
func (s *Scheduler) hasRoomFor(g *group, job *waitingJob, now time.Time) bool {
	slow := s.isSlow(g, now)
	hanging := slow && s.slow[g.Namespace].hanging
	left := job.Deadline.Sub(now)
	urgent := !g.Work.isReport() && left > 0 && left < urgentWithin
	// One resource can have a target in every namespace, and must not use up the ration by itself.
	fansOut := g.Source != "" && g.Source != g.Namespace
	taken := s.running - s.sharedRunning
	switch {
	case urgent && !hanging && fansOut:
		return taken < urgentSharedLimit*s.places
	case urgent && !hanging:
		return true
	case slow && g.Work.isReport() && s.slowReports >= slowReportLimit*s.places:
		return false
	case hanging || fansOut:
		return taken < doubtfulLimit*s.places
	}
	return taken < ownLimit*s.places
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
		s.finish(g, p, job, succeeded)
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
	maps.DeleteFunc(s.slow, func(_ string, known slowness) bool { return now.After(known.until) })
	s.slow[g.Namespace] = slowness{until: now.Add(slowMemory), hanging: s.slow[g.Namespace].hanging}
	if p.shared {
		s.sharedPrompt--
		s.fillOwnPlaces()
	}
}

// finish vacates a place.
func (s *Scheduler) finish(g *group, p *place, job *waitingJob, succeeded bool) {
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
	recovered := job.Hung && succeeded
	if recovered {
		g.trustRetries()
	}
	switch {
	case g.Work.isReport(): // How statuses and Events fare says nothing of tokens.
	case recovered:
		delete(s.slow, g.Namespace)
	case p.slow && !succeeded:
		s.slow[g.Namespace] = slowness{until: time.Now().Add(slowMemory), hanging: true}
	}
	if p.slowReport {
		s.slowReports--
	}

	s.fillSharedPlaces()
	if s.rationed {
		s.fillOwnPlaces()
	} else {
		s.fillOwnPlace(g)
	}
	if g.idle() {
		delete(s.groups, g.Group)
	}
}
