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
	sharedPlaces = 4
	// hangDuration is how long a job runs that hangs and then fails.
	hangDuration = 30 * time.Second
	// quickDuration is how long a healthy job runs.
	quickDuration = 10 * time.Millisecond
)

// A fixture is a scheduler on a fake clock. Its jobs do nothing but sleep.
type fixture struct {
	*testing.T
	*Scheduler

	mu sync.Mutex
	// started has the jobs' names in the order in which they began.
	started []string
	// active counts the jobs that are running, and maxActive is the highest count so far.
	active, maxActive int
}

// withFixture runs a test, lets all of its jobs end, and then checks that the scheduler has no state left.
func withFixture(t *testing.T, test func(*fixture)) {
	synctest.Test(t, func(t *testing.T) {
		f := &fixture{T: t, Scheduler: NewScheduler(sharedPlaces)}
		test(f)
		time.Sleep(24 * time.Hour)
		f.Scheduler.mu.Lock()
		defer f.Scheduler.mu.Unlock()
		counted := f.waiting + f.running + f.sharedRunning + f.sharedNotYetSlow + f.slowReports
		if len(f.groups) != 0 || counted != 0 {
			t.Errorf("the scheduler is not empty at the end: %+v", f.Scheduler)
		}
	})
}

// submit submits a job that sleeps for a duration, and returns a channel that is closed when the job has ended.
// The job fails if the duration is hangDuration or longer.
func (f *fixture) submit(name string, job Job, duration time.Duration) <-chan struct{} {
	done := make(chan struct{})
	job.Run = func() bool {
		defer close(done)
		f.mu.Lock()
		f.started = append(f.started, name)
		f.active++
		f.maxActive = max(f.maxActive, f.active)
		f.mu.Unlock()
		time.Sleep(duration)
		f.mu.Lock()
		f.active--
		f.mu.Unlock()
		return duration < hangDuration
	}
	f.Submit(job)
	synctest.Wait()
	return done
}

// jobIn returns a token job for a namespace.
func jobIn(namespace string) Job { return Job{Group: Group{Namespace: namespace}} }

// timeQuickJob runs a job for quickDuration, and returns the time from its submission to its end.
func (f *fixture) timeQuickJob(job Job) time.Duration {
	start := time.Now()
	<-f.submit("quick", job, quickDuration)
	return time.Since(start)
}

// peakConcurrency returns the highest number of jobs that have run at once.
func (f *fixture) peakConcurrency() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.maxActive
}

func TestOnlyTheSharedPlacesAreUsedWhileAnswersKeepComing(t *testing.T) {
	withFixture(t, func(f *fixture) {
		// The jobs are slow, but one ends every second. So some shared place always has a job that is not slow yet.
		for i := range 60 {
			f.submit("", jobIn(fmt.Sprint(i)), time.Duration(min(i+1, sharedPlaces))*time.Second)
		}
		time.Sleep(time.Hour)
		if f.peakConcurrency() != sharedPlaces {
			f.Errorf("%d jobs ran at once", f.peakConcurrency())
		}
	})
}

func TestNamespacesThatHangOrCrawlDelayAnotherByTwoSecondsAtMost(t *testing.T) {
	for _, duration := range []time.Duration{hangDuration, 5 * time.Second} {
		withFixture(t, func(f *fixture) {
			const namespaces = 25
			for i := range 20 * namespaces {
				f.submit("", jobIn(fmt.Sprint(i%namespaces)), duration)
			}
			for range 100 {
				took := f.timeQuickJob(jobIn("healthy"))
				if took > slowThreshold+quickDuration {
					f.Fatalf("beside jobs of %v, a healthy one took %v", duration, took)
				}
				time.Sleep(700 * time.Millisecond)
			}
			if f.peakConcurrency() > sharedPlaces+namespaces+1 {
				f.Errorf("%d jobs ran at once", f.peakConcurrency())
			}
		})
	}
}

func TestAnyNumberOfNamespacesThatHangLeaveRoomForATokenThatEndsSoon(t *testing.T) {
	for _, source := range []string{"", "identity"} {
		withFixture(t, func(f *fixture) {
			for i := range 500 {
				f.submit("", Job{Group: Group{Namespace: fmt.Sprint(i), SourceNamespace: source}}, hangDuration)
			}
			// One slow job that succeeds must not make the healthy namespace count as hanging.
			slowOnce := Job{Group: Group{Namespace: "healthy"}, Deadline: time.Now().Add(time.Minute)}
			<-f.submit("slow once", slowOnce, 3*time.Second)
			for range 100 {
				job := jobIn("healthy")
				// If the jobs that hang are for one resource's targets in other namespaces, they leave some own places
				// free. Then even a job with no deadline, as for a target's first token, must get a place.
				if source == "" {
					job.Deadline = time.Now().Add(10 * time.Second)
				}
				took := f.timeQuickJob(job)
				if took > slowThreshold+quickDuration {
					f.Fatalf("a healthy token took %v", took)
				}
				time.Sleep(700 * time.Millisecond)
			}
			if f.peakConcurrency() > (1+ownPlaceLimit)*sharedPlaces+1 {
				f.Errorf("%d jobs ran at once", f.peakConcurrency())
			}
		})
	}
}

func TestStatusesThatHangDoNotHoldUpTheirNamespacesTokens(t *testing.T) {
	withFixture(t, func(f *fixture) {
		for range 100 {
			f.submit("", Job{Group: Group{Namespace: "web", Work: Statuses}}, hangDuration)
		}
		for range 100 {
			took := f.timeQuickJob(jobIn("web"))
			if took > slowThreshold+quickDuration {
				f.Fatalf("a token took %v", took)
			}
			time.Sleep(time.Second)
		}
	})
}

// The statuses of slow namespaces share one limit on own places, so a healthy namespace's status still runs at once.
func TestTheReportsOfSlowNamespacesAreBoundedTogether(t *testing.T) {
	withFixture(t, func(f *fixture) {
		const namespaces = 25
		for i := range 2 * namespaces {
			f.submit("", jobIn(fmt.Sprint(i%namespaces)), hangDuration)
		}
		time.Sleep(10 * time.Second)
		for i := range namespaces {
			f.submit("", Job{Group: Group{Namespace: fmt.Sprint(i), Work: Statuses}}, hangDuration)
		}
		took := f.timeQuickJob(Job{Group: Group{Namespace: "healthy", Work: Statuses}})
		if took > quickDuration || f.peakConcurrency() > 2*sharedPlaces+namespaces+1 {
			f.Errorf("a healthy status took %v, and %d jobs ran at once", took, f.peakConcurrency())
		}
	})
}

// A status waits for all tokens, unless its own deadline has passed.
func TestTheNearestDeadlineGoesFirstAndReportsWaitUntilTheirs(t *testing.T) {
	withFixture(t, func(f *fixture) {
		for i := range sharedPlaces {
			f.submit("busy", jobIn("busy"), time.Second+time.Duration(i)*time.Minute)
		}
		now := time.Now()
		statuses := Group{Namespace: "web", Work: Statuses}
		f.submit("status", Job{Group: statuses, Deadline: now.Add(time.Hour)}, quickDuration)
		f.submit("overdue status", Job{Group: statuses, Deadline: now}, quickDuration)
		f.submit("first token", jobIn("web"), quickDuration)
		f.submit("later", Job{Group: Group{Namespace: "web"}, Deadline: now.Add(time.Hour)}, quickDuration)
		f.submit("sooner", Job{Group: Group{Namespace: "web"}, Deadline: now.Add(time.Minute)}, quickDuration)
		time.Sleep(time.Hour)
		want := []string{"overdue status", "sooner", "later", "first token", "status"}
		f.mu.Lock()
		defer f.mu.Unlock()
		if !slices.Equal(f.started[sharedPlaces:], want) {
			f.Errorf("the order was %q", f.started[sharedPlaces:])
		}
	})
}

func TestRetriesOfWhatHungGoOneAtATimeUntilOneSucceeds(t *testing.T) {
	withFixture(t, func(f *fixture) {
		retry := Job{Group: Group{Namespace: "web"}, Hung: true}
		f.submit("", retry, hangDuration)
		f.submit("", retry, hangDuration)
		for range 20 {
			f.submit("", retry, time.Second)
		}
		if f.timeQuickJob(jobIn("web")) != quickDuration {
			f.Error("a retry held up a job that never failed")
		}
		time.Sleep(2 * hangDuration)
		_, running := f.Load()
		if running != 1 {
			f.Errorf("%d retries run at once", running)
		}
		time.Sleep(time.Second)
		_, running = f.Load()
		if running != sharedPlaces {
			f.Errorf("after a success, %d run at once", running)
		}
	})
}

func TestRetriesThatAlwaysHangDoNotStarveAnother(t *testing.T) {
	withFixture(t, func(f *fixture) {
		longExpired := Job{Group: Group{Namespace: "web"}, Hung: true, Deadline: time.Now()}
		f.submit("hangs", longExpired, hangDuration)
		recovers := Job{Group: longExpired.Group, Hung: true, Deadline: time.Now().Add(time.Hour)}
		f.submit("recovers", recovers, quickDuration)
		f.submit("hangs", longExpired, hangDuration)
		time.Sleep(time.Hour)
		f.mu.Lock()
		defer f.mu.Unlock()
		if f.started[1] != "recovers" {
			f.Errorf("the order was %q", f.started)
		}
	})
}

func TestAQueueRepeatsKeysSurvivesAPanicAndKnowsWhatHung(t *testing.T) {
	withFixture(t, func(f *fixture) {
		var mu sync.Mutex
		runs := map[string]int{}
		queue := New(Config[string]{
			Scheduler: f.Scheduler,
			Classify:  func(string) (Group, time.Time) { return Group{}, time.Time{} },
			Sync: func(_ context.Context, key string) (time.Duration, error) {
				mu.Lock()
				runs[key]++
				mu.Unlock()
				switch key {
				case "panics":
					panic("a bug")
				case "hangs":
					time.Sleep(hangDuration)
					return 0, errors.New("no answer")
				case "fails":
					return 0, errors.New("refused")
				}
				return 10 * time.Second, nil
			},
		})
		ctx, stop := context.WithCancel(f.Context())
		defer stop()
		go func() { _ = queue.Start(ctx) }()
		for _, key := range []string{"panics", "hangs", "fails", "repeats"} {
			queue.Add(key)
		}
		time.Sleep(35 * time.Second)
		mu.Lock()
		defer mu.Unlock()
		if runs["panics"] != 2 || runs["repeats"] != 4 || !queue.hasHung("hangs") || queue.hasHung("fails") {
			f.Errorf("the runs were %v", runs)
		}
	})
}
