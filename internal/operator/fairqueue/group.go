package fairqueue

import (
	"container/heap"
	"time"
)

// Work is a kind of job. Each kind has groups of its own, because a fault may affect only one kind, as an admission
// webhook that matches only Secrets does.
type Work int

// The kinds of work.
const (
	// Tokens jobs read and write targets.
	Tokens Work = iota
	// VendorTokens jobs read and write targets whose tokens may need a call to the vendor.
	VendorTokens
	// Pods jobs list and annotate pods for pod refresh.
	Pods
	// Statuses jobs write the status of a resource.
	Statuses
	// Events jobs create Kubernetes Events.
	Events
)

// isReport reports whether the work writes statuses or Events. No pod depends on those, so they have a lower priority.
func (w Work) isReport() bool { return w == Statuses || w == Events }

// A Group identifies a set of jobs that are likely to hang for the same cause.
type Group struct {
	// Namespace is the namespace that the jobs write to.
	Namespace string
	// SourceNamespace is the namespace of the resource and of its credentials Secret. It is empty for jobs that do not
	// depend on those.
	SourceNamespace string
	Work            Work
}

// A Job is one unit of blocking work. It has at most one request in flight at a time.
type Job struct {
	Group Group
	// Deadline is the time from which a delay of the job does harm, such as the expiry of the token that it renews.
	// Within a group, the job with the earliest deadline runs first, and jobs with a zero deadline run last.
	Deadline time.Time
	// Hung marks a retry: an earlier run of this job failed after 2 s or more, and no run has succeeded since.
	Hung bool
	// Run does the work. The scheduler calls it on a new goroutine.
	Run func() (succeeded bool)
}

// A groupState is the scheduler's state for one [Group]. It exists only while the group has waiting or running jobs.
type groupState struct {
	Group
	// waiting has the jobs that may use a shared place.
	waiting jobHeap
	// retries has the jobs that are marked as Hung. They may use only the group's own place, so they run one at a time.
	retries jobHeap
	// running counts the group's running jobs, in shared places and in its own.
	running       int
	ownPlaceTaken bool
	// lastTurn is the scheduler's sequence number from when the group last started a job, or else was created.
	lastTurn int64
}

// add puts a job into the heap that it has to wait in.
func (g *groupState) add(job Job, sequence int64) {
	if job.Hung {
		// Retries run in order of arrival. In order of deadline, two jobs that always hang could starve a third.
		heap.Push(&g.retries, &waitingJob{Job: job, sequence: sequence})
	} else {
		heap.Push(&g.waiting, &waitingJob{Job: job, sortDeadline: job.Deadline, sequence: sequence})
	}
}

// idle reports whether the group has neither running nor waiting jobs.
func (g *groupState) idle() bool { return g.running+len(g.waiting)+len(g.retries) == 0 }

// promoteRetries lets the waiting retries use the shared places. It is called when a retry has succeeded, which
// suggests that the cause of the hang is gone.
func (g *groupState) promoteRetries() {
	for len(g.retries) > 0 {
		job := g.retries.pop()
		job.sortDeadline = job.Deadline
		heap.Push(&g.waiting, job)
	}
}

// heapForOwnPlace returns the heap whose first job may take the group's own place now, or nil if no job may.
//
// A retry may take the place whenever it is free. Another job may take it only if the group has no running job and
// the shared places are stalled (see [Scheduler.stalled]). If both may, the one that was submitted first gets it.
func (g *groupState) heapForOwnPlace(stalled bool) *jobHeap {
	if g.ownPlaceTaken {
		return nil
	}
	starved := stalled && g.running == 0 && len(g.waiting) > 0
	hasRetries := len(g.retries) > 0
	switch {
	case starved && (!hasRetries || g.waiting[0].sequence < g.retries[0].sequence):
		return &g.waiting
	case hasRetries:
		return &g.retries
	}
	return nil
}

// A rank decides which group gets the next shared place. Ranks are compared field by field, in the order below.
type rank struct {
	// slow puts the groups of a slow namespace after those that are likely to free the place again soon.
	slow bool
	// deferrable puts statuses and Events after tokens, as long as their deadline has not passed.
	deferrable bool
	// running puts groups with fewer running jobs first.
	running int
	// lastTurn puts the group first that has gone longest without starting a job.
	lastTurn int64
}

// rank returns the group's current rank. The group must have a job in waiting.
func (g *groupState) rank(slow bool, now time.Time) rank {
	deadline := g.waiting[0].Deadline
	overdue := !deadline.IsZero() && now.After(deadline)
	return rank{slow: slow, deferrable: g.Work.isReport() && !overdue, running: g.running, lastTurn: g.lastTurn}
}

// before reports whether a group of rank r gets a shared place before a group of the other rank.
func (r rank) before(other rank) bool {
	switch {
	case r.slow != other.slow:
		return other.slow
	case r.deferrable != other.deferrable:
		return other.deferrable
	case r.running != other.running:
		return r.running < other.running
	}
	return r.lastTurn < other.lastTurn
}

// A waitingJob is a job with the keys that order it in a [jobHeap].
type waitingJob struct {
	Job
	// sortDeadline is the first key: earliest first, and the zero time last. It is the job's Deadline, except that it
	// is zero while the job is among its group's retries.
	sortDeadline time.Time
	// sequence is the second key. It numbers the jobs in order of submission.
	sequence int64
}

// before reports whether the job runs before another job of the same heap.
func (j *waitingJob) before(other *waitingJob) bool {
	switch {
	case j.sortDeadline.Equal(other.sortDeadline):
		return j.sequence < other.sequence
	case j.sortDeadline.IsZero() || other.sortDeadline.IsZero():
		return other.sortDeadline.IsZero()
	}
	return j.sortDeadline.Before(other.sortDeadline)
}

// A jobHeap is a [heap.Interface] of waiting jobs. The job to run next is at index 0.
type jobHeap []*waitingJob

// pop removes and returns the job to run next. The exported methods below are only for package heap.
func (h *jobHeap) pop() *waitingJob { return heap.Pop(h).(*waitingJob) }

func (h *jobHeap) Len() int           { return len(*h) }
func (h *jobHeap) Less(i, j int) bool { return (*h)[i].before((*h)[j]) }
func (h *jobHeap) Swap(i, j int)      { (*h)[i], (*h)[j] = (*h)[j], (*h)[i] }
func (h *jobHeap) Push(job any)       { *h = append(*h, job.(*waitingJob)) }

func (h *jobHeap) Pop() any {
	last := len(*h) - 1
	job := (*h)[last]
	(*h)[last] = nil
	*h = (*h)[:last]
	return job
}
