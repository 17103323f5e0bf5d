package main

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/sott-operator/sott-operator/test/testbed"
)

// A subject is a process under measurement: the operator or the bare client. Its requests and its CPU time are counted
// from the last call of mark, which is first called just before the process starts.
type subject struct {
	*testbed.Process
	bench *bench

	// marked is the time of the last mark, and markedCPU is the CPU time that the process had used by then.
	marked    time.Time
	markedCPU time.Duration
	// earlier is how many requests the server had answered at the mark.
	earlier int
}

// mark restarts the measurement from now.
func (s *subject) mark() {
	s.earlier += len(s.requests())
	s.marked = time.Now()
	if s.Process != nil {
		s.markedCPU += s.cpu()
	}
}

// requests returns the requests in the audit log since the last mark.
func (s *subject) requests() []testbed.Request {
	all, err := s.bench.cluster().Requests()
	must(err)
	return all[s.earlier:]
}

// await waits until there have been count successful requests of a kind, such as "patch secrets", and returns the time
// at which the last of them was answered.
func (s *subject) await(count int, kind string) (answered time.Time) {
	seen := 0
	next := 0
	err := testbed.Until(s.bench.ctx, 10*time.Minute, func() error {
		requests := s.requests()
		for ; next < len(requests) && seen < count; next++ {
			if r := requests[next]; r.String() == kind && r.ResponseStatus.Code < 300 {
				seen++
				answered = r.Answered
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

// count returns the number of requests of each kind since the last mark, and those requests that were writes.
func (s *subject) count() (kinds map[string]int, writes []testbed.Request) {
	kinds = map[string]int{}
	for _, r := range s.requests() {
		kinds[r.String()]++
		if r.Verb != "get" && r.Verb != "list" && r.Verb != "watch" {
			writes = append(writes, r)
		}
	}
	return kinds, writes
}

// proc returns the content of a file in the process's folder under /proc.
func (s *subject) proc(file string) string {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", s.PID(), file))
	must(err)
	return string(text)
}

// cpu returns the user and system time that the process has used since the last mark.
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

// serveMetrics returns the flags that make an operator serve metrics, and a function that reads the current value of
// one series from that operator.
func (b *bench) serveMetrics() (flags []string, sample func(series string) float64) {
	address, err := testbed.FreeAddress()
	must(err)
	return []string{"--metrics-secure=false", "--metrics-bind-address=" + address}, func(series string) float64 {
		page, err := testbed.Fetch(b.ctx, "http://"+address+"/metrics", "")
		must(err)
		value, present := testbed.ParseMetrics(page)[series]
		if !present {
			must(fmt.Errorf("there is no series %s", series))
		}
		return value
	}
}
