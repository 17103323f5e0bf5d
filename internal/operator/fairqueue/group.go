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
	// Exporter is the namespace of the resource, if its target is in another one. Otherwise it is empty.
	Exporter string
	Work     Work
	// large sets the large writes apart, so that small ones do not wait behind them. The scheduler sets it.
	large bool
}

func (g Group) namespaceWork() namespaceWork { return namespaceWork{g.Namespace, g.Work.isReport()} }

// A Class is what decides when a job runs.
type Class struct {
	Group Group
	// Deadline is the time from which a delay of the job does harm, such as the expiry of the token that it renews.
	// A zero deadline counts as the latest.
	Deadline time.Time
	// Size is how many bytes the job may write. It may be zero unless that is more than [LargeWrite].
	Size int
}

// A Job is one unit of blocking work. It has at most one request in flight at a time.
type Job struct {
	Class
	// Failures counts the job's last runs that were slow and then failed; see [failures].
	Failures int
	// Run does the work, and returns nil if a request of it succeeded. The scheduler calls it on a new goroutine.
	Run func() error
}

// maxFailures is where the count of failures stops. The jobs that have reached it run in the order of their arrival,
// so that those which always hang cannot starve one that would succeed again.
const maxFailures = 4

func (j Job) isRetry() bool { return j.Failures >= 2 }

// A groupState is the scheduler's state for one [Group]. It exists only while the group has waiting or running jobs.
type groupState struct {
	Group
	waiting jobHeap
	// running counts the group's running jobs, in shared places and in its own.
	running       int
	ownPlaceTaken bool
	// lastTurn is the scheduler's sequence number from when the group last started a job, or else was created.
	lastTurn int64
}

// forgetFailures lets the waiting jobs count as if they had never failed. It returns how many of them were retries.
func (g *groupState) forgetFailures() (retries int) {
	for _, job := range g.waiting {
		if job.isRetry() {
			retries++
		}
		job.Failures = 0
	}
	heap.Init(&g.waiting)
	return retries
}

// A rank decides which group starts a job next. Ranks are compared field by field, in the order below.
type rank struct {
	// hangingFor puts the groups of a hanging namespace after those that are likely to free the place again soon,
	// and those that have hung longest last.
	hangingFor time.Duration
	// deferrable puts statuses and Events after tokens, as long as their deadline has not passed.
	deferrable bool
	// running puts groups with fewer running jobs first.
	running int
	// lastTurn puts the group first that has gone longest without starting a job.
	lastTurn int64
}

// rank returns the group's current rank. The group must have a job in waiting.
func (g *groupState) rank(hangingFor time.Duration, now time.Time) rank {
	deadline := g.waiting[0].Deadline
	overdue := !deadline.IsZero() && now.After(deadline)
	deferrable := g.Work.isReport() && !overdue
	return rank{hangingFor: hangingFor, deferrable: deferrable, running: g.running, lastTurn: g.lastTurn}
}

// before reports whether a group of rank r starts a job before a group of the other rank.
func (r rank) before(other rank) bool {
	switch {
	case r.hangingFor != other.hangingFor:
		return r.hangingFor < other.hangingFor
	case r.deferrable != other.deferrable:
		return other.deferrable
	case r.running != other.running:
		return r.running < other.running
	}
	return r.lastTurn < other.lastTurn
}

// A waitingJob is a job, and its number in the order of arrival.
type waitingJob struct {
	Job
	sequence int64
}

// before reports whether the job runs before another job of the same group.
func (j *waitingJob) before(other *waitingJob) bool {
	switch {
	case j.Failures != other.Failures:
		return j.Failures < other.Failures
	case j.Failures == maxFailures, j.Deadline.Equal(other.Deadline):
		return j.sequence < other.sequence
	case j.Deadline.IsZero() || other.Deadline.IsZero():
		return other.Deadline.IsZero()
	}
	return j.Deadline.Before(other.Deadline)
}

// A jobHeap is a [heap.Interface] of waiting jobs. The job to run next is at index 0.
type jobHeap []*waitingJob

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
