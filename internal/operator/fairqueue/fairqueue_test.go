package fairqueue

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
)

const (
	sharedPlaces = 4
	ownPlaces    = 32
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
		f := &fixture{T: t, Scheduler: NewScheduler(Limits{Shared: sharedPlaces, Own: ownPlaces})}
		test(f)
		time.Sleep(24 * time.Hour)
		f.Scheduler.mu.Lock()
		defer f.Scheduler.mu.Unlock()
		counted := f.waiting + f.waitingRetries + f.shared + f.own + f.ownByReports + f.sharedSlow + f.bytes +
			len(f.ownByExporter)
		if len(f.groups) != 0 || counted != 0 {
			t.Errorf("the scheduler is not empty at the end: %+v", f.Scheduler)
		}
	})
}

// submit submits a job that sleeps for a duration, and returns a channel that is closed when the job has ended.
// The job fails if the duration is hangDuration or longer.
func (f *fixture) submit(name string, job Job, duration time.Duration) <-chan struct{} {
	done := make(chan struct{})
	job.Run = func() error {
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
		if duration >= hangDuration {
			return context.DeadlineExceeded
		}
		return nil
	}
	f.Submit(job)
	synctest.Wait()
	return done
}

// jobIn returns a token job for a namespace.
func jobIn(namespace string) Job { return jobOf(Group{Namespace: namespace}, time.Time{}, 0) }

func jobOf(group Group, deadline time.Time, failures int) Job {
	return Job{Class: Class{Group: group, Deadline: deadline}, Failures: failures}
}

// wantPrompt runs many healthy jobs, one after another, and checks that none waits longer than slowAfter.
func (f *fixture) wantPrompt(job Job) {
	f.Helper()
	for range 100 {
		if took := f.timeQuickJob(job); took > slowAfter+quickDuration {
			f.Fatalf("a healthy job took %v", took)
		}
		time.Sleep(700 * time.Millisecond)
	}
}

// wantOrder lets all jobs end, and checks the order of those that have a name.
func (f *fixture) wantOrder(want ...string) {
	f.Helper()
	time.Sleep(time.Hour)
	f.mu.Lock()
	defer f.mu.Unlock()
	if got := slices.DeleteFunc(f.started, func(name string) bool { return name == "" }); !slices.Equal(got, want) {
		f.Errorf("the order was %q", got)
	}
}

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
			f.wantPrompt(jobIn("healthy"))
			if f.peakConcurrency() > sharedPlaces+namespaces+1 {
				f.Errorf("%d jobs ran at once", f.peakConcurrency())
			}
		})
	}
}

func TestAnyNumberOfNamespacesThatAreKnownToHangLeaveRoomForOthers(t *testing.T) {
	withFixture(t, func(f *fixture) {
		const namespaces = 100
		for i := range 30 * namespaces {
			group := Group{Namespace: fmt.Sprint(i % namespaces), Work: []Work{Tokens, Statuses, Events}[i%3]}
			f.submit("", jobOf(group, time.Time{}, 0), hangDuration)
		}
		time.Sleep(4 * hangDuration) // Each namespace has had its turn by now.
		// One slow job must not make the healthy namespace count as hanging.
		<-f.submit("slow once", jobIn("healthy"), 8*time.Second)
		f.wantPrompt(jobIn("healthy"))
		// After a longer one, it gets the next free place, and has then recovered.
		<-f.submit("very slow once", jobIn("healthy"), 20*time.Second)
		if took := f.timeQuickJob(jobIn("healthy")); took > hangDuration {
			f.Errorf("the next job took %v", took)
		}
		f.wantPrompt(jobIn("healthy"))
		f.wantPrompt(jobOf(Group{Namespace: "healthy", Exporter: "identity"}, time.Time{}, 0))
		f.wantPrompt(jobOf(Group{Namespace: "healthy", Work: Statuses}, time.Time{}, 0))
		if f.peakConcurrency() > sharedPlaces+ownPlaces {
			f.Errorf("%d jobs ran at once", f.peakConcurrency())
		}
	})
}

func TestANamespaceRecoversWhileHealthyOnesKeepEverySharedPlaceBusy(t *testing.T) {
	withFixture(t, func(f *fixture) {
		<-f.submit("hangs", jobIn("web"), hangDuration)
		for range 1000 {
			f.submit("", jobIn("busy"), time.Second)
		}
		f.wantPrompt(jobIn("web"))
	})
}

func TestSlowAnswersThatKeepComingAddNoPlacesWhenNamespacesCountAsHanging(t *testing.T) {
	withFixture(t, func(f *fixture) {
		for i := range 200 { // One job ends every second.
			f.submit("", jobIn(fmt.Sprint(i%20)), time.Duration(min(i+1, sharedPlaces))*time.Second)
		}
		time.Sleep(time.Hour)
		if f.peakConcurrency() != sharedPlaces {
			f.Errorf("%d jobs ran at once", f.peakConcurrency())
		}
	})
}

func TestTheTargetsOfOneResourceLeaveRoomForOthersFromTheStart(t *testing.T) {
	withFixture(t, func(f *fixture) {
		for i := range 500 {
			f.submit("", jobOf(Group{Namespace: fmt.Sprint(i), Exporter: "wide"}, time.Time{}, 0), hangDuration)
		}
		f.wantPrompt(jobIn("wide"))
		f.wantPrompt(jobOf(Group{Namespace: "healthy", Exporter: "identity"}, time.Time{}, 0))
	})
}

func TestStatusesThatHangDoNotHoldUpTheirNamespacesTokens(t *testing.T) {
	withFixture(t, func(f *fixture) {
		for range 100 {
			f.submit("", jobOf(Group{Namespace: "web", Work: Statuses}, time.Time{}, 0), hangDuration)
		}
		f.wantPrompt(jobIn("web"))
	})
}

func TestLargeWritesAreBoundedInBytesAndKeepNoSmallOneWaiting(t *testing.T) {
	withFixture(t, func(f *fixture) {
		const size = 1 << 20
		for i := range 200 {
			large := jobIn(fmt.Sprint(i % 20))
			large.Size = size
			f.submit("", large, hangDuration)
		}
		f.wantPrompt(jobIn("0"))
		healthy := jobIn("healthy")
		healthy.Size = size
		f.wantPrompt(healthy)
		if f.peakConcurrency() > byteBudget/size+1 {
			f.Errorf("%d jobs ran at once", f.peakConcurrency())
		}
	})
}

func TestLargeWritesThatBeginToHangLeaveRoomForAnotherNamespaces(t *testing.T) {
	const largest = 1 << 20
	for name, c := range map[string]struct{ namespaces, hangingSize, healthySize int }{
		"in one namespace":                      {1, largest, largest},
		"in many namespaces, and a smaller one": {150, largest, 74_000},
		"in many namespaces, and half the size": {150, largest / 2, largest / 4},
	} {
		t.Run(name, func(t *testing.T) {
			withFixture(t, func(f *fixture) {
				for i := range 300 {
					large := jobOf(Group{Namespace: fmt.Sprint(i % c.namespaces), Work: Work(i % 2)}, time.Time{}, 0)
					large.Size = c.hangingSize
					f.submit("", large, hangDuration)
				}
				time.Sleep(2 * slowAfter)
				healthy := jobIn("healthy")
				healthy.Size = c.healthySize
				f.wantPrompt(healthy)
			})
		})
	}
}

func TestOneNamespaceLeavesBytesForAnotherHoweverManyPlacesThereAre(t *testing.T) {
	withFixture(t, func(f *fixture) {
		f.Scheduler = NewScheduler(Limits{Shared: 64, Own: ownPlaces})
		large := jobIn("hangs")
		large.Size = 1 << 20
		for range 100 {
			f.submit("", large, hangDuration)
		}
		large.Group.Namespace = "healthy"
		f.wantPrompt(large)
	})
}

func TestAFewShortFailuresDoNotPutAKeyBehindThoseThatAlwaysHang(t *testing.T) {
	const shortFailure = 3 * time.Second
	for _, failures := range []int{1, 2, 3} {
		withFixture(t, func(f *fixture) {
			var attempts atomic.Int32
			succeeded := make(chan struct{})
			queue := New(Config[string]{
				Scheduler: f.Scheduler,
				Classify:  func(string) Class { return Class{} },
				Sync: func(_ context.Context, key string) (time.Duration, error) {
					switch {
					case key != "healthy":
						time.Sleep(hangDuration)
					case int(attempts.Add(1)) <= failures:
						time.Sleep(shortFailure)
					default:
						close(succeeded)
						return 0, nil
					}
					return time.Second, errors.New("no answer")
				},
			})
			ctx, stop := context.WithCancel(f.Context())
			defer stop()
			go func() { _ = queue.Start(ctx) }()
			queue.Add("hangs")
			queue.Add("hangs too")
			time.Sleep(5 * time.Minute)

			start := time.Now()
			queue.Add("healthy")
			<-succeeded
			if waited := time.Since(start) - time.Duration(failures)*(shortFailure+time.Second); waited > 0 {
				f.Errorf("after %d failures, the key waited %v for a place", failures, waited)
			}
		})
	}
}

// A status waits for all tokens, unless its own deadline has passed.
func TestTheOrderIsByFailuresAndThenByDeadline(t *testing.T) {
	withFixture(t, func(f *fixture) {
		for i := range sharedPlaces {
			f.submit("", jobIn("busy"), time.Second+time.Duration(i)*time.Minute)
		}
		now := time.Now()
		tokens := Group{Namespace: "web"}
		statuses := Group{Namespace: "web", Work: Statuses}
		f.submit("status", jobOf(statuses, now.Add(time.Hour), 0), quickDuration)
		f.submit("overdue status", jobOf(statuses, now, 0), quickDuration)
		f.submit("failed once", jobOf(tokens, now, 1), quickDuration)
		f.submit("first token", jobIn("web"), quickDuration)
		f.submit("later", jobOf(tokens, now.Add(time.Hour), 0), quickDuration)
		f.submit("sooner", jobOf(tokens, now.Add(time.Minute), 0), quickDuration)
		f.wantOrder("overdue status", "sooner", "later", "first token", "failed once", "status")
	})
}

func TestRetriesOfWhatHungGoOneAtATimeUntilOneSucceeds(t *testing.T) {
	withFixture(t, func(f *fixture) {
		retry := jobOf(Group{Namespace: "web"}, time.Time{}, 2)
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
		longExpired := jobOf(Group{Namespace: "web"}, time.Now(), maxFailures)
		f.submit("hangs", longExpired, hangDuration)
		f.submit("recovers", jobOf(longExpired.Group, time.Now().Add(time.Hour), maxFailures), quickDuration)
		f.submit("hangs", longExpired, hangDuration)
		f.wantOrder("hangs", "recovers", "hangs")
	})
}

func TestAQueueRepeatsKeysSurvivesAPanicAndKnowsWhatHung(t *testing.T) {
	withFixture(t, func(f *fixture) {
		var mu sync.Mutex
		runs := map[string]int{}
		var panics atomic.Int32
		queue := New(Config[string]{
			Scheduler: f.Scheduler,
			Classify:  func(string) Class { return Class{} },
			OnPanic:   func(string) { panics.Add(1) },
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
		if panics.Load() != 2 || runs["repeats"] != 4 || queue.failuresOf("hangs").count != 1 ||
			queue.failuresOf("fails").count != 0 {
			f.Errorf("the runs were %v", runs)
		}
	})
}

func TestAKeyThatIsGoneIsForgottenAndIsNoRecovery(t *testing.T) {
	withFixture(t, func(f *fixture) {
		var deleted atomic.Bool
		queue := New(Config[string]{
			Scheduler: f.Scheduler,
			Classify:  func(string) Class { return Class{} },
			Sync: func(context.Context, string) (time.Duration, error) {
				if deleted.Load() {
					return 0, ErrNothingWritten
				}
				time.Sleep(hangDuration)
				return 0, errors.New("no answer")
			},
		})
		ctx, stop := context.WithCancel(f.Context())
		defer stop()
		go func() { _ = queue.Start(ctx) }()
		queue.Add("runs again")
		queue.Add("never runs again")
		time.Sleep(hangDuration + time.Second)
		deleted.Store(true)
		queue.Add("runs again")
		synctest.Wait()
		f.Scheduler.mu.Lock()
		stillHanging := f.hangingFor(Group{}, time.Now()) > 0
		f.Scheduler.mu.Unlock()
		if !stillHanging || queue.failuresOf("runs again").count != 0 {
			f.Error("the namespace must still count as hanging, and the key not")
		}
		time.Sleep(3 * failuresTTL)
		if queue.failuresOf("never runs again").count != 0 {
			f.Error("a key is remembered for good")
		}
	})
}

func TestAJobThatFailedOnceAndRecoversDoesNotReleaseTheRetries(t *testing.T) {
	withFixture(t, func(f *fixture) {
		group := Group{Namespace: "web"}
		for range 64 {
			f.submit("", jobOf(group, time.Now(), maxFailures), hangDuration)
		}
		f.timeQuickJob(jobOf(group, time.Now().Add(time.Minute), 1))
		f.wantPrompt(jobOf(group, time.Now().Add(time.Minute), 0))
	})
}

func TestWhatHangsKeepsToTheSharedPlacesOnceTheServerIsShortOfSeats(t *testing.T) {
	withFixture(t, func(f *fixture) {
		for i := range 20 {
			refused := jobIn(fmt.Sprint(i))
			refused.Run = func() error {
				time.Sleep(15 * time.Second)
				return apierrors.NewTooManyRequests("no seat", 1)
			}
			f.Submit(refused)
		}
		time.Sleep(time.Minute)
		for i := range 40 {
			f.submit("", jobOf(Group{Namespace: fmt.Sprint(i % 20)}, time.Time{}, i%maxFailures), hangDuration)
		}
		f.wantPrompt(jobIn("healthy"))
		if got := f.peakConcurrency(); got != sharedPlaces+1 {
			t.Errorf("%d jobs ran at once", got)
		}
	})
}

func TestStatusesAndEventsThatHangLeaveThePlacesToTokens(t *testing.T) {
	withFixture(t, func(f *fixture) {
		for i := range ownPlaces * 3 / 4 {
			for _, work := range []Work{Tokens, Statuses, Events} {
				f.submit("", jobOf(Group{Namespace: fmt.Sprint(i), Work: work}, time.Time{}, 0), hangDuration)
			}
			time.Sleep(slowAfter / 4)
		}
		f.wantPrompt(jobIn("healthy"))
	})
}
