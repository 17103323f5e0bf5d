package fairqueue

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

const (
	places = 4
	hang   = 30 * time.Second
	quick  = 10 * time.Millisecond
)

// A rig runs jobs that only take time, on a fake clock.
type rig struct {
	*testing.T
	*Scheduler

	mu sync.Mutex
	// started has the jobs' names in the order in which they began.
	started []string
	// busy counts the jobs that run, and busiest is the most that it has been.
	busy, busiest int
}

func withRig(t *testing.T, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: t, Scheduler: NewScheduler(places)}
		test(r)
		time.Sleep(24 * time.Hour)
		r.Scheduler.mu.Lock()
		defer r.Scheduler.mu.Unlock()
		if len(r.groups) != 0 || r.waiting+r.running+r.sharedRunning+r.sharedPrompt+r.slowReports != 0 {
			t.Errorf("the scheduler is not empty at the end: %+v", r.Scheduler)
		}
	})
}

// submit returns a channel that is closed when the job has ended. A job that takes as long as a hang fails.
func (r *rig) submit(name string, job Job, takes time.Duration) <-chan struct{} {
	done := make(chan struct{})
	job.Run = func() bool {
		defer close(done)
		r.mu.Lock()
		r.started = append(r.started, name)
		r.busy++
		r.busiest = max(r.busiest, r.busy)
		r.mu.Unlock()
		time.Sleep(takes)
		r.mu.Lock()
		r.busy--
		r.mu.Unlock()
		return takes < hang
	}
	r.Submit(job)
	synctest.Wait()
	return done
}

func in(namespace string) Job { return Job{Group: Group{Namespace: namespace}} }

// timeFor returns how long a quick job takes from its submission.
func (r *rig) timeFor(job Job) time.Duration {
	start := time.Now()
	<-r.submit("quick", job, quick)
	return time.Since(start)
}

func (r *rig) peak() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.busiest
}

func TestOnlyTheSharedPlacesAreUsedWhileAnswersKeepComing(t *testing.T) {
	withRig(t, func(r *rig) {
		// Each job is slow, but one ends every second.
		for i := range 60 {
			r.submit("", in(fmt.Sprint(i)), time.Duration(min(i+1, places))*time.Second)
		}
		time.Sleep(time.Hour)
		if r.peak() != places {
			r.Errorf("%d jobs ran at once", r.peak())
		}
	})
}

func TestNamespacesThatHangOrCrawlDelayAnotherByTwoSecondsAtMost(t *testing.T) {
	for _, takes := range []time.Duration{hang, 5 * time.Second} {
		withRig(t, func(r *rig) {
			const namespaces = 25
			for i := range 20 * namespaces {
				r.submit("", in(fmt.Sprint(i%namespaces)), takes)
			}
			for range 100 {
				took := r.timeFor(in("healthy"))
				if took > slowAfter+quick {
					r.Fatalf("beside jobs of %v, a healthy one took %v", takes, took)
				}
				time.Sleep(700 * time.Millisecond)
			}
			if r.peak() > places+namespaces+1 {
				r.Errorf("%d jobs ran at once", r.peak())
			}
		})
	}
}

func TestAnyNumberOfNamespacesThatHangLeaveRoomForATokenThatEndsSoon(t *testing.T) {
	for _, source := range []string{"", "identity"} {
		withRig(t, func(r *rig) {
			for i := range 500 {
				r.submit("", Job{Group: Group{Namespace: fmt.Sprint(i), Source: source}}, hang)
			}
			<-r.submit("slow once", Job{Group: Group{Namespace: "healthy"}, Deadline: time.Now().Add(time.Minute)}, 3*time.Second)
			for range 100 {
				job := in("healthy")
				if source == "" { // Beside one resource's many targets, even a first token gets through.
					job.Deadline = time.Now().Add(10 * time.Second)
				}
				took := r.timeFor(job)
				if took > slowAfter+quick {
					r.Fatalf("a healthy token took %v", took)
				}
				time.Sleep(700 * time.Millisecond)
			}
			if r.peak() > (1+ownLimit)*places+1 {
				r.Errorf("%d jobs ran at once", r.peak())
			}
		})
	}
}

func TestStatusesThatHangDoNotHoldUpTheirNamespacesTokens(t *testing.T) {
	withRig(t, func(r *rig) {
		for range 100 {
			r.submit("", Job{Group: Group{Namespace: "web", Work: Statuses}}, hang)
		}
		for range 100 {
			took := r.timeFor(in("web"))
			if took > slowAfter+quick {
				r.Fatalf("a token took %v", took)
			}
			time.Sleep(time.Second)
		}
	})
}

func TestTheReportsOfSlowNamespacesAreBoundedTogether(t *testing.T) {
	withRig(t, func(r *rig) {
		const namespaces = 25
		for i := range 2 * namespaces {
			r.submit("", in(fmt.Sprint(i%namespaces)), hang)
		}
		time.Sleep(10 * time.Second)
		for i := range namespaces {
			r.submit("", Job{Group: Group{Namespace: fmt.Sprint(i), Work: Statuses}}, hang)
		}
		took := r.timeFor(Job{Group: Group{Namespace: "healthy", Work: Statuses}})
		if took > quick || r.peak() > 2*places+namespaces+1 {
			r.Errorf("a healthy status took %v, and %d jobs ran at once", took, r.peak())
		}
	})
}

func TestTheNearestDeadlineGoesFirstAndReportsWaitUntilTheirs(t *testing.T) {
	withRig(t, func(r *rig) {
		for i := range places {
			r.submit("busy", in("busy"), time.Second+time.Duration(i)*time.Minute)
		}
		now := time.Now()
		statuses := Group{Namespace: "web", Work: Statuses}
		r.submit("status", Job{Group: statuses, Deadline: now.Add(time.Hour)}, quick)
		r.submit("overdue status", Job{Group: statuses, Deadline: now}, quick)
		r.submit("first token", in("web"), quick)
		r.submit("later", Job{Group: Group{Namespace: "web"}, Deadline: now.Add(time.Hour)}, quick)
		r.submit("sooner", Job{Group: Group{Namespace: "web"}, Deadline: now.Add(time.Minute)}, quick)
		time.Sleep(time.Hour)
		want := []string{"overdue status", "sooner", "later", "first token", "status"}
		r.mu.Lock()
		defer r.mu.Unlock()
		if !slices.Equal(r.started[places:], want) {
			r.Errorf("the order was %q", r.started[places:])
		}
	})
}

func TestRetriesOfWhatHungGoOneAtATimeUntilOneSucceeds(t *testing.T) {
	withRig(t, func(r *rig) {
		retry := Job{Group: Group{Namespace: "web"}, Hung: true}
		r.submit("", retry, hang)
		r.submit("", retry, hang)
		for range 20 {
			r.submit("", retry, time.Second)
		}
		if r.timeFor(in("web")) != quick {
			r.Error("a retry held up a job that never failed")
		}
		time.Sleep(2 * hang)
		_, running := r.Load()
		if running != 1 {
			r.Errorf("%d retries run at once", running)
		}
		time.Sleep(time.Second)
		_, running = r.Load()
		if running != places {
			r.Errorf("after a success, %d run at once", running)
		}
	})
}

func TestRetriesThatAlwaysHangDoNotStarveAnother(t *testing.T) {
	withRig(t, func(r *rig) {
		longExpired := Job{Group: Group{Namespace: "web"}, Hung: true, Deadline: time.Now()}
		r.submit("hangs", longExpired, hang)
		r.submit("recovers", Job{Group: longExpired.Group, Hung: true, Deadline: time.Now().Add(time.Hour)}, quick)
		r.submit("hangs", longExpired, hang)
		time.Sleep(time.Hour)
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.started[1] != "recovers" {
			r.Errorf("the order was %q", r.started)
		}
	})
}

func TestAQueueRepeatsKeysSurvivesAPanicAndKnowsWhatHung(t *testing.T) {
	withRig(t, func(r *rig) {
		var mu sync.Mutex
		runs := map[string]int{}
		queue := New(Config[string]{
			Scheduler: r.Scheduler,
			Place:     func(string) (Group, time.Time) { return Group{}, time.Time{} },
			Sync: func(_ context.Context, key string) (time.Duration, error) {
				mu.Lock()
				runs[key]++
				mu.Unlock()
				switch key {
				case "panics":
					panic("a bug")
				case "hangs":
					time.Sleep(hang)
					return 0, errors.New("no answer")
				case "fails":
					return 0, errors.New("refused")
				}
				return 10 * time.Second, nil
			},
		})
		ctx, stop := context.WithCancel(r.Context())
		defer stop()
		go func() { _ = queue.Start(ctx) }()
		for _, key := range []string{"panics", "hangs", "fails", "repeats"} {
			queue.Add(key)
		}
		time.Sleep(35 * time.Second)
		mu.Lock()
		defer mu.Unlock()
		if runs["panics"] != 2 || runs["repeats"] != 4 || !queue.hasHung("hangs") || queue.hasHung("fails") {
			r.Errorf("the runs were %v", runs)
		}
	})
}
