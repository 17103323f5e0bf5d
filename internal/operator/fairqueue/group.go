package fairqueue

import (
	"container/heap"
	"time"
)

// Work is a kind of job that a fault may single out, as a webhook that matches only Secrets does.
type Work int

// The kinds of work.
const (
	// Tokens is reading and writing targets.
	Tokens Work = iota
	// VendorTokens is the same for targets whose tokens may need a call to the vendor.
	VendorTokens
	Pods
	Statuses
	Events
)

// isReport says that no pod depends on the work, so it gives way to the rest.
func (w Work) isReport() bool { return w == Statuses || w == Events }

// A Group is the jobs that are likely to hang together.
type Group struct {
	// Namespace is where the jobs write.
	Namespace string
	// Source is the namespace of the resource and its credentials, for jobs that depend on those.
	Source string
	Work   Work
}

// A Job sends requests one after another, and waits for each answer.
type Job struct {
	Group Group
	// Deadline is when it starts to matter that the job has not run, such as the end of a token.
	// Within a group the earliest goes first, and jobs with the zero time go last.
	Deadline time.Time
	// Hung says that the last attempt at this job failed after a long wait.
	Hung bool
	Run  func() (succeeded bool)
}

// A group is the scheduler's state for one [Group]. It exists while that has jobs.
type group struct {
	Group
	// Jobs in retries hung last time. They use only the group's own place, so they run one at a time.
	waiting, retries line
	running          int
	ownPlaceTaken    bool
	// turn is the scheduler's sequence number from when the group last started a job, or was created.
	turn int64
}

func (g *group) add(job Job, sequence int64) {
	if job.Hung {
		// Retries take turns. By deadline, two that always hang would keep a third from ever running.
		heap.Push(&g.retries, &waitingJob{Job: job, sequence: sequence})
	} else {
		heap.Push(&g.waiting, &waitingJob{Job: job, order: job.Deadline, sequence: sequence})
	}
}

func (g *group) idle() bool { return g.running+len(g.waiting)+len(g.retries) == 0 }

// trustRetries lets the waiting retries use the shared places, since one of them has succeeded.
func (g *group) trustRetries() {
	for len(g.retries) > 0 {
		job := g.retries.pop()
		job.order = job.Deadline
		heap.Push(&g.waiting, job)
	}
}

// lineForOwnPlace returns the line whose first job may take the group's own place now, or nil.
// Stalled says that every shared place is held by a slow job.
func (g *group) lineForOwnPlace(stalled bool) *line {
	if g.ownPlaceTaken {
		return nil
	}
	lockedOut := stalled && g.running == 0 && len(g.waiting) > 0
	switch {
	case lockedOut && (len(g.retries) == 0 || g.waiting[0].sequence < g.retries[0].sequence):
		return &g.waiting
	case len(g.retries) > 0:
		return &g.retries
	}
	return nil
}

// A rank decides which group gets the next shared place. Its fields are in order of weight.
type rank struct {
	// slow puts a namespace whose answers take long behind those that will soon vacate the place again.
	slow bool
	// report puts statuses and Events behind tokens, until their deadline has passed.
	report  bool
	running int
	turn    int64
}

func (g *group) rank(slow bool, now time.Time) rank {
	deadline := g.waiting[0].Deadline
	overdue := !deadline.IsZero() && now.After(deadline)
	return rank{slow: slow, report: g.Work.isReport() && !overdue, running: g.running, turn: g.turn}
}

func (r rank) before(other rank) bool {
	switch {
	case r.slow != other.slow:
		return other.slow
	case r.report != other.report:
		return other.report
	case r.running != other.running:
		return r.running < other.running
	}
	return r.turn < other.turn
}

type waitingJob struct {
	Job
	// order sorts the jobs of a line, with the zero time last. Sequence sorts those of equal order.
	order    time.Time
	sequence int64
}

func (j *waitingJob) before(other *waitingJob) bool {
	switch {
	case j.order.Equal(other.order):
		return j.sequence < other.sequence
	case j.order.IsZero() || other.order.IsZero():
		return other.order.IsZero()
	}
	return j.order.Before(other.order)
}

// A line is a [heap.Interface] of waiting jobs. The one to run next is at index 0.
type line []*waitingJob

func (l *line) pop() *waitingJob { return heap.Pop(l).(*waitingJob) }

func (l *line) Len() int           { return len(*l) }
func (l *line) Less(i, j int) bool { return (*l)[i].before((*l)[j]) }
func (l *line) Swap(i, j int)      { (*l)[i], (*l)[j] = (*l)[j], (*l)[i] }
func (l *line) Push(job any)       { *l = append(*l, job.(*waitingJob)) }

func (l *line) Pop() any {
	last := len(*l) - 1
	job := (*l)[last]
	(*l)[last] = nil
	*l = (*l)[:last]
	return job
}
