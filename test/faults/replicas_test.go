package faults

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"k8s.io/client-go/rest"

	"github.com/sott-operator/sott-operator/test/testbed"
)

// restartDelay is how long kubelet waits, at first, to restart a container that exited.
const restartDelay = 10 * time.Second

// These are the messages that a replica logs about the election. The first two are client-go's, and may be repeated.
const (
	logCampaigns = "Attempting to acquire"
	logAcquired  = "Successfully acquired"
	logLeads     = "This replica leads"
	logStandsBy  = "This replica stands by"
)

// leads reports whether a replica has become the leader, and has not stood by since.
func leads(process *testbed.Process) bool {
	log := process.Log()
	became := max(strings.LastIndex(log, logAcquired), strings.LastIndex(log, logLeads))
	return became > strings.LastIndex(log, logStandsBy)
}

// checkRunning returns an error if the process has exited.
func checkRunning(process *testbed.Process) error {
	select {
	case <-process.Exited():
		return errors.New("the operator exited")
	default:
		return nil
	}
}

// awaitLog waits until an operator has logged a text. It fails the test if the operator exits first.
func (w *world) awaitLog(process *testbed.Process, text string) {
	w.Helper()
	w.eventually(func() error {
		w.must(checkRunning(process))
		if !strings.Contains(process.Log(), text) {
			return fmt.Errorf("the operator has not logged %q", text)
		}
		return nil
	})
}

// replicas keeps operators running, as a Deployment and kubelet would.
type replicas struct {
	mu      sync.Mutex
	running []*testbed.Process
	done    sync.WaitGroup
	stop    context.CancelFunc
}

// startReplicas starts n operators. Each one that exits is started again after restartDelay.
func (w *world) startReplicas(config *rest.Config, n int, flags ...string) *replicas {
	ctx, stop := context.WithCancel(w.Context())
	r := &replicas{stop: stop, running: make([]*testbed.Process, n)}
	for i := range n {
		r.done.Go(func() {
			for ctx.Err() == nil {
				r.mu.Lock()
				process, err := w.spawn(*binary, config, flags...)
				if err == nil {
					r.running[i] = process
				}
				r.mu.Unlock()
				if err != nil {
					w.Error(err)
					return
				}
				select {
				case <-process.Exited():
				case <-ctx.Done():
					process.Kill()
				}
				if _, race, found := strings.Cut(process.Log(), "DATA RACE"); found {
					w.Errorf("a data race: %.4000s", race)
				}
				select {
				case <-time.After(restartDelay):
				case <-ctx.Done():
				}
			}
		})
	}
	return r
}

// end kills the replicas, and waits until they are no longer restarted.
func (r *replicas) end() {
	r.stop()
	r.done.Wait()
}

// leader returns the replica that leads. It returns an error unless every replica is running and has joined the
// election, and exactly one of them leads.
func (r *replicas) leader() (*testbed.Process, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	var leaders []*testbed.Process
	for _, process := range r.running {
		if process == nil || !strings.Contains(process.Log(), logCampaigns) {
			return nil, errors.New("a replica is starting")
		}
		select {
		case <-process.Exited():
			return nil, errors.New("a replica is down")
		default:
		}
		if leads(process) {
			leaders = append(leaders, process)
		}
	}
	if len(leaders) != 1 {
		return nil, errors.New("there is not exactly one leader")
	}
	return leaders[0], nil
}
