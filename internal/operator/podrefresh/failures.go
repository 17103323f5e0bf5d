package podrefresh

import (
	"sync"
	"time"

	"k8s.io/apimachinery/pkg/types"
)

const (
	// A Secret's pods count as refused after failedRounds in a row, and are then tried again after retryAfter.
	failedRounds = 2
	retryAfter   = 30 * time.Second
	// A failure that no resource has asked about for forgetAfter has lost its resource.
	forgetAfter = 5 * time.Minute
)

// failures knows the Secrets whose rounds are under way, and those whose rounds fail.
type failures struct {
	mu      sync.Mutex
	wake    map[types.NamespacedName]func()
	failing map[types.NamespacedName]*failure
}

type failure struct {
	// message is the first of the run, so that the status does not change with each pod.
	message string
	rounds  int
	tried   time.Time
}

func (f *failures) follow(secret types.NamespacedName, wake func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.wake == nil {
		f.wake, f.failing = map[types.NamespacedName]func(){}, map[types.NamespacedName]*failure{}
	}
	f.wake[secret] = wake
}

// note takes the outcome of a round. The message is empty if it succeeded.
func (f *failures) note(secret types.NamespacedName, message string, last bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	known, wake := f.failing[secret], f.wake[secret]
	changed := known != nil && known.rounds >= failedRounds
	if message == "" {
		if delete(f.failing, secret); last {
			delete(f.wake, secret)
		}
	} else {
		if known == nil {
			known = &failure{message: message}
			f.failing[secret] = known
		}
		known.rounds, known.tried = known.rounds+1, time.Now()
		changed = known.rounds == failedRounds
	}
	if changed && wake != nil {
		wake()
	}
}

func (f *failures) among(isTarget func(types.NamespacedName) bool) (message string, retries []types.NamespacedName) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for secret, known := range f.failing {
		switch age := time.Since(known.tried); {
		case isTarget(secret):
			if known.rounds >= failedRounds {
				message = max(message, known.message) // The same one, in any order.
			}
			if age > retryAfter {
				known.tried, retries = time.Now(), append(retries, secret)
			}
		case age > forgetAfter:
			delete(f.failing, secret)
			delete(f.wake, secret)
		}
	}
	return message, retries
}
