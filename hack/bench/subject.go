package main

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/sott-operator/sott-operator/test/testbed"
)

// A subject is a process that is measured, from its start or a later mark.
type subject struct {
	*testbed.Process
	bench *bench

	marked    time.Time
	markedCPU time.Duration
	// earlier is how many requests the server had answered at the mark.
	earlier int
}

func (s *subject) mark() {
	s.earlier += len(s.requests())
	if s.marked = time.Now(); s.Process != nil {
		s.markedCPU += s.cpu()
	}
}

func (s *subject) requests() []testbed.Request {
	all, err := s.bench.cluster().Requests()
	must(err)
	return all[s.earlier:]
}

// await waits for so many successful requests of a kind, and returns when the last was answered.
func (s *subject) await(count int, kind string) (answered time.Time) {
	seen, next := 0, 0
	err := testbed.Until(s.bench.ctx, 10*time.Minute, func() error {
		for requests := s.requests(); next < len(requests) && seen < count; next++ {
			if r := requests[next]; r.String() == kind && r.ResponseStatus.Code < 300 {
				seen, answered = seen+1, r.Answered
			}
		}
		select {
		case <-s.Exited():
			must(fmt.Errorf("the process ended: %s", s.Log()))
		default:
		}
		if seen < count {
			return fmt.Errorf("%d of %d requests to %s", seen, count, kind)
		}
		return nil
	})
	must(err)
	return answered
}

// count returns the requests by kind, and the writes among them.
func (s *subject) count() (kinds map[string]int, writes []testbed.Request) {
	kinds = map[string]int{}
	for _, r := range s.requests() {
		if kinds[r.String()]++; r.Verb != "get" && r.Verb != "list" && r.Verb != "watch" {
			writes = append(writes, r)
		}
	}
	return kinds, writes
}

func (s *subject) proc(file string) string {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", s.PID(), file))
	must(err)
	return string(text)
}

// cpu is user and system time.
func (s *subject) cpu() time.Duration {
	const tick = 10 * time.Millisecond
	stat := s.proc("stat")
	fields := strings.Fields(stat[strings.LastIndexByte(stat, ')'):])
	user, _ := strconv.Atoi(fields[12])
	system, _ := strconv.Atoi(fields[13])
	return time.Duration(user+system)*tick - s.markedCPU
}

func (s *subject) peakMiB() float64 {
	peak, err := s.PeakMiB()
	must(err)
	return peak
}

// serveMetrics returns the flags that have an operator serve metrics, and a reader of one series.
func (b *bench) serveMetrics() (flags []string, sample func(series string) float64) {
	address, err := testbed.FreeAddress()
	must(err)
	return []string{"--metrics-secure=false", "--metrics-bind-address=" + address}, func(series string) float64 {
		page, err := testbed.Fetch(b.ctx, "http://"+address+"/metrics", "")
		must(err)
		value, present := testbed.Samples(page)[series]
		if !present {
			must(fmt.Errorf("there is no series %s", series))
		}
		return value
	}
}
