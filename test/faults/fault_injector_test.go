package faults

import (
	"context"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strconv"
	"sync"
	"sync/atomic"
)

// A faultInjector sits in a proxy between the operator and the API server, and makes requests fail.
type faultInjector struct {
	// failAtRandom makes some requests fail, as chooseFault decides.
	failAtRandom atomic.Bool
	// dropAll drops the connection of every request.
	dropAll atomic.Bool

	mu     sync.Mutex
	random *rand.Rand
	// watches has a function to end each watch that was opened since the last cutWatches.
	watches []context.CancelFunc
	// injected counts the faults by kind.
	injected map[string]int
}

// intercept is the proxy's handler.
func (f *faultInjector) intercept(w http.ResponseWriter, r *http.Request, forward http.Handler) {
	if f.dropAll.Load() {
		panic(http.ErrAbortHandler)
	}
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	switch fault := f.chooseFault(r, cancel); fault {
	case "":
		forward.ServeHTTP(w, r.WithContext(ctx))
	case "lost reply":
		forward.ServeHTTP(httptest.NewRecorder(), r)
		panic(http.ErrAbortHandler)
	default:
		code, _ := strconv.Atoi(fault)
		http.Error(w, "sabotaged", code)
	}
}

// chooseFault returns the fault for a request: an HTTP status code, "lost reply", or "" for none.
// If the request is a watch that goes through, its cancel function is kept for cutWatches.
func (f *faultInjector) chooseFault(r *http.Request, cancel context.CancelFunc) (fault string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	enabled := f.failAtRandom.Load()
	switch {
	case enabled && f.random.IntN(3) == 0:
		fault = []string{"409", "429", "500"}[f.random.IntN(3)]
	case enabled && r.Method != http.MethodGet && f.random.IntN(10) == 0:
		fault = "lost reply"
	case r.URL.Query().Get("watch") == "true":
		f.watches = append(f.watches, cancel)
		return ""
	default:
		return ""
	}
	f.injected[fault]++
	return fault
}

// cutWatches ends all of the operator's open watches.
func (f *faultInjector) cutWatches() {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, cancel := range f.watches {
		cancel()
		f.injected["cut watch"]++
	}
	f.watches = nil
}

// takeCounts returns the number of faults of each kind since its last call.
func (f *faultInjector) takeCounts() map[string]int {
	f.mu.Lock()
	defer f.mu.Unlock()
	defer clear(f.injected)
	return maps.Clone(f.injected)
}
