package podrefresh

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/apimachinery/pkg/util/wait"
)

const (
	// A pod counts as refused after failedAttempts in a row.
	failedAttempts = 2
	// RetryAfter is how long after a failure [Refresher.Failure] has a Secret's pods tried again.
	RetryAfter = 30 * time.Second
	// A Secret that has been neither refreshed nor retried for forgetAfter needs no state, or has lost its resource.
	forgetAfter = 5 * time.Minute
)

// failures knows the Secrets that were refreshed lately, and which of their pods cannot be annotated.
type failures struct {
	mu      sync.Mutex
	secrets map[types.NamespacedName]*secretState
}

type secretState struct {
	changed func()
	tried   time.Time
	// attempts counts the failures in a row for each pod. The empty name stands for listing the pods.
	attempts map[string]int
	// listed says that the pods have been listed.
	// untried has those of the first listing that have had no answer yet.
	listed  bool
	untried sets.Set[string]
	// message is from the first pod that counted as refused, so that the status does not change with each pod.
	message string
}

func (f *failures) follow(secret types.NamespacedName, changed func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.secrets == nil {
		f.secrets = map[types.NamespacedName]*secretState{}
	}
	if f.secrets[secret] == nil {
		f.secrets[secret] = &secretState{attempts: map[string]int{}}
	}
	f.secrets[secret].changed = changed
	f.secrets[secret].tried = time.Now()
}

// fail reports whether this is the first failure among the Secret's pods.
func (f *failures) fail(failed mount, message string) (isFirst bool) {
	f.update(failed.secret, func(state *secretState) {
		isFirst = len(state.attempts) == 0
		state.attempts[failed.pod]++
		state.untried.Delete(failed.pod)
		if state.message == "" && state.attempts[failed.pod] >= failedAttempts {
			state.message = message
		}
	})
	return isFirst
}

func (f *failures) succeed(done mount) {
	f.update(done.secret, func(state *secretState) {
		delete(state.attempts, done.pod)
		state.untried.Delete(done.pod)
	})
}

// noteListing forgets the failures of pods that no longer mount the Secret, and that of listing them.
func (f *failures) noteListing(secret types.NamespacedName, pods []string) {
	f.update(secret, func(state *secretState) {
		maps.DeleteFunc(state.attempts, func(pod string, _ int) bool { return !slices.Contains(pods, pod) })
		if !state.listed {
			state.listed, state.untried = true, sets.New(pods...)
		}
	})
}

func (f *failures) update(secret types.NamespacedName, change func(*secretState)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	state := f.secrets[secret]
	if state == nil {
		return
	}
	before, wasConfirmed := state.message, state.confirmed()
	change(state)
	if len(state.attempts) == 0 {
		state.message = ""
	}
	if state.message != before || state.confirmed() != wasConfirmed {
		state.changed()
	}
}

// confirmed says that every pod has been tried, and none is failing.
func (s *secretState) confirmed() bool { return s.listed && len(s.untried)+len(s.attempts) == 0 }

func (f *failures) confirmed(secret types.NamespacedName) (followed, confirmed bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	state := f.secrets[secret]
	return state != nil, state != nil && state.confirmed()
}

// among returns why the pods of some of these Secrets are refused, and the Secrets that are due for another try.
func (f *failures) among(secrets []types.NamespacedName) (message string, retries []types.NamespacedName) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, secret := range secrets {
		state := f.secrets[secret]
		if state == nil || len(state.attempts) == 0 {
			continue
		}
		if message == "" {
			message = state.message
		}
		if time.Since(state.tried) >= RetryAfter {
			state.tried = time.Now()
			retries = append(retries, secret)
		}
	}
	return message, retries
}

// sweep drops the state that is no longer needed, until the context ends.
func (f *failures) sweep(ctx context.Context) {
	wait.UntilWithContext(ctx, func(context.Context) {
		f.mu.Lock()
		defer f.mu.Unlock()
		maps.DeleteFunc(f.secrets, func(_ types.NamespacedName, state *secretState) bool {
			return time.Since(state.tried) > forgetAfter
		})
	}, forgetAfter)
}
