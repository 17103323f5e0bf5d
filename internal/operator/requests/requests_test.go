package requests

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"k8s.io/utils/clock"

	"github.com/sott-operator/sott-operator/internal/core/backoff"
	"github.com/sott-operator/sott-operator/internal/core/problem"
)

const concurrency = 4

// A server counts what is sent to it, on a fake clock.
type server struct {
	*Scheduler
	ctx  context.Context
	stop context.CancelFunc

	mu             sync.Mutex
	inFlight, most int
	order          []string
}

func withServer(t *testing.T, test func(*testing.T, *server)) {
	synctest.Test(t, func(t *testing.T) {
		s := &server{}
		s.ctx, s.stop = context.WithCancel(t.Context())
		s.Scheduler = NewScheduler(s.ctx, concurrency, clock.RealClock{})
		test(t, s)
		s.stop()
		if synctest.Wait(); s.most > 3*concurrency {
			t.Errorf("%d requests were in flight", s.most)
		}
	})
}

// answer returns a request's Send, which takes so long. Latency and err are read when it is sent.
func (s *server) answer(name string, latency *time.Duration, err *error) func(context.Context) (int, error) {
	return func(ctx context.Context) (int, error) {
		s.mu.Lock()
		s.inFlight++
		s.most, s.order = max(s.most, s.inFlight), append(s.order, name)
		wait, result := *latency, *err
		s.mu.Unlock()
		defer func() { s.mu.Lock(); defer s.mu.Unlock(); s.inFlight-- }()
		select {
		case <-time.After(wait):
			return 0, result
		case <-ctx.Done():
			return 0, ctx.Err()
		}
	}
}

func (s *server) taking(name string, latency time.Duration) func(context.Context) (int, error) {
	return s.answer(name, &latency, new(error))
}

// persist does as passes would, until the request succeeds. It returns how long that took.
func (s *server) persist(request Request[int]) time.Duration {
	start, woken := time.Now(), make(chan struct{}, 10)
	caller := &Caller{Scheduler: s.Scheduler, Timeout: 15 * time.Second, Wake: func() { woken <- struct{}{} }}
	request.Explain = func(error) *problem.Problem { return &problem.Problem{} }
	for task := new(Task[int]); s.ctx.Err() == nil; {
		if ended := task.Collect(caller); ended != nil && ended.Outcome == backoff.Succeeded {
			task.Clear(caller)
			break
		}
		var retry <-chan time.Time
		if at := task.Backoff.RetryAt(time.Now()); !at.IsZero() {
			retry = time.After(time.Until(at))
		} else if !task.InFlight() {
			if at := task.Start(caller, request); !at.IsZero() {
				retry = time.After(time.Until(at))
			}
		}
		select {
		case <-woken:
		case <-retry:
		case <-s.ctx.Done():
		}
	}
	return time.Since(start)
}

func in(d time.Duration) time.Time { return time.Now().Add(d) }

func TestWhatHangsCannotHoldUpWhatWorks(t *testing.T) {
	for name, hanging := range map[string]func(i int) Request[int]{
		"first issues next door": func(int) Request[int] { return Request[int]{Namespace: "healthy"} },
		"first issues all over":  func(i int) Request[int] { return Request[int]{Namespace: fmt.Sprint(i)} },
		"statuses next door":     func(int) Request[int] { return Request[int]{Namespace: "healthy", Route: WriteStatus, Urgent: true} },
		"more pressing, elsewhere": func(i int) Request[int] {
			return Request[int]{Namespace: fmt.Sprint(i / 100), ExpiresAt: in(40 * time.Second)}
		},
	} {
		t.Run(name, func(t *testing.T) {
			withServer(t, func(t *testing.T, s *server) {
				for i := range 500 {
					request := hanging(i)
					request.Send = s.taking("hanging", time.Hour)
					go s.persist(request)
				}
				for range 60 {
					time.Sleep(time.Second)
					if took := s.persist(Request[int]{Namespace: "healthy", ExpiresAt: in(time.Hour), Send: s.taking("healthy", time.Millisecond)}); took > 2*overdueAfter {
						t.Fatalf("a healthy request took %v", took)
					}
				}
				if _, inFlight := s.Load(); inFlight > 2*concurrency {
					t.Errorf("what is known to hang holds %d places", inFlight)
				}
			})
		})
	}
}

func TestAServerThatIsSlowForEveryoneStillServesEveryone(t *testing.T) {
	withServer(t, func(t *testing.T, s *server) {
		var group sync.WaitGroup
		for range 80 {
			group.Go(func() {
				if took := s.persist(Request[int]{Send: s.taking("slow", 5*time.Second)}); took > 80*5*time.Second/concurrency {
					t.Errorf("one took %v, which is slower than with no displacing", took)
				}
			})
		}
		group.Wait()
	})
}

func TestATokenThatFailedByChanceIsNotStarvedOnABusyServer(t *testing.T) {
	for name, latency := range map[string]time.Duration{"refused": time.Millisecond, "hung": time.Hour} {
		withServer(t, func(t *testing.T, s *server) {
			err := errors.New("refused")
			took := make(chan time.Duration, 1)
			go func() {
				took <- s.persist(Request[int]{Route: WriteSecret, ExpiresAt: in(time.Minute), Send: s.answer("token", &latency, &err)})
			}()
			time.Sleep(5 * time.Second)
			for range 3 * concurrency {
				go func() {
					for s.ctx.Err() == nil {
						s.persist(Request[int]{Route: WriteStatus, Send: s.taking("status", 100*time.Millisecond)})
					}
				}()
			}
			s.mu.Lock()
			latency, err = time.Millisecond, nil
			s.mu.Unlock()
			if time.Sleep(55 * time.Second); len(took) == 0 {
				t.Errorf("%s: the token ended", name)
			}
		})
	}
}

func TestAStatusWaitsBehindTokensUnlessItMisleads(t *testing.T) {
	withServer(t, func(t *testing.T, s *server) {
		for i := range concurrency {
			go s.persist(Request[int]{Namespace: "busy", Send: s.taking("busy", time.Duration(1+i*50)*time.Millisecond)})
		}
		synctest.Wait()
		for name, request := range map[string]Request[int]{
			"1 ends soon":         {Route: WriteSecret, ExpiresAt: in(time.Minute)},
			"2 ends later":        {Route: WriteSecret, ExpiresAt: in(time.Hour)},
			"3 misleading status": {Route: WriteStatus, Urgent: true},
			"4 has ended":         {Route: WriteSecret, ExpiresAt: in(-time.Hour)},
			"5 status":            {Route: WriteStatus},
		} {
			request.Send = s.taking(name, time.Millisecond)
			go s.persist(request)
		}
		time.Sleep(time.Second)
		if synctest.Wait(); len(s.order) != concurrency+5 || !slices.IsSorted(s.order[concurrency:]) {
			t.Errorf("the order was %q", s.order)
		}
	})
}

func TestOneRecoveryEndsEveryBackOff(t *testing.T) {
	withServer(t, func(t *testing.T, s *server) {
		latency, err := time.Millisecond, errors.New("away")
		var group sync.WaitGroup
		for range 30 {
			group.Go(func() { s.persist(Request[int]{Send: s.answer("", &latency, &err)}) })
			time.Sleep(time.Second)
		}
		time.Sleep(5 * time.Minute)
		s.mu.Lock()
		err = nil
		s.mu.Unlock()
		back := time.Now()
		if group.Wait(); time.Since(back) > 2*time.Second {
			t.Errorf("it took %v", time.Since(back))
		}
	})
}

func TestAPanicIsAFailureAndAWithdrawnRequestIsNeverSent(t *testing.T) {
	withServer(t, func(t *testing.T, s *server) {
		caller := &Caller{Scheduler: s.Scheduler, Timeout: time.Minute, Wake: func() {}}
		explain := func(err error) *problem.Problem { return &problem.Problem{Message: err.Error()} }
		tasks := make([]Task[int], concurrency+1)
		for i := range tasks {
			tasks[i].Start(caller, Request[int]{Explain: explain, Send: func(context.Context) (int, error) { time.Sleep(time.Millisecond); panic(i) }})
		}
		last := &tasks[concurrency]
		if last.Collect(caller) != nil || last.InFlight() {
			t.Error("the waiting request was not withdrawn")
		}
		time.Sleep(time.Second)
		if ended := tasks[0].Collect(caller); ended == nil || ended.Outcome != backoff.Failed || last.Collect(caller) != nil {
			t.Errorf("got %+v", ended)
		}
	})
}
