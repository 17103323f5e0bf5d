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
	// failureThreshold is how many times in a row a pod must fail before [Refresher.Failure] reports it.
	failureThreshold = 2
	// RetryInterval is how long after a Secret's last refresh or retry a call of [Refresher.Failure] starts another
	// retry, if some of the Secret's pods are failing. The caller should ask again at this interval.
	RetryInterval = 30 * time.Second
	// stateTTL is how long a Secret's state is kept after its last refresh or retry. After that time, either no pod
	// is failing, or the Secret's resource is gone and nothing asks for the state.
	stateTTL = 5 * time.Minute
)

// A failureTracker records which pods cannot be annotated, for each Secret that was refreshed recently. The zero value
// is ready to use, and it is safe for concurrent use.
type failureTracker struct {
	mu      sync.Mutex
	secrets map[types.NamespacedName]*secretState
}

// A secretState holds the results of annotating the pods of one Secret.
type secretState struct {
	// onChange is called, with the tracker's lock held, when message or the result of confirmed changes.
	onChange func()
	// lastTried is when the last refresh or retry was started.
	lastTried time.Time
	// failureCounts counts the consecutive failures of each failing pod, by the pod's name. Failures to list the pods
	// are counted under the empty name.
	failureCounts map[string]int
	// listed is true once the pods have been listed.
	listed bool
	// untried has the pods of the first list for which no attempt has finished yet.
	untried sets.Set[string]
	// message is the error of the first pod that reached failureThreshold. It stays until no pod is failing, so that
	// the resource's status does not change with each pod that fails.
	message string
}

// track starts to track a Secret, or continues to, and records that a refresh starts now.
func (t *failureTracker) track(secret types.NamespacedName, onChange func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.secrets == nil {
		t.secrets = map[types.NamespacedName]*secretState{}
	}
	if t.secrets[secret] == nil {
		t.secrets[secret] = &secretState{failureCounts: map[string]int{}}
	}
	t.secrets[secret].onChange = onChange
	t.secrets[secret].lastTried = time.Now()
}

// recordFailure counts a failure of one pod. It returns true if none of the Secret's pods was failing before.
func (t *failureTracker) recordFailure(failed mount, message string) (isFirst bool) {
	t.update(failed.secret, func(state *secretState) {
		isFirst = len(state.failureCounts) == 0
		state.failureCounts[failed.pod]++
		state.untried.Delete(failed.pod)
		if state.message == "" && state.failureCounts[failed.pod] >= failureThreshold {
			state.message = message
		}
	})
	return isFirst
}

// recordSuccess clears the failures of a pod that was annotated, or that no longer exists.
func (t *failureTracker) recordSuccess(done mount) {
	t.update(done.secret, func(state *secretState) {
		delete(state.failureCounts, done.pod)
		state.untried.Delete(done.pod)
	})
}

// recordPodList takes the pods that mount a Secret now. It clears the failures of all other pods, and any earlier
// failure to list the pods.
func (t *failureTracker) recordPodList(secret types.NamespacedName, pods []string) {
	t.update(secret, func(state *secretState) {
		maps.DeleteFunc(state.failureCounts, func(pod string, _ int) bool { return !slices.Contains(pods, pod) })
		if !state.listed {
			state.listed = true
			state.untried = sets.New(pods...)
		}
	})
}

// update applies a change to a Secret's state, and calls onChange if callers would now get another answer. It does
// nothing for a Secret that is not tracked.
func (t *failureTracker) update(secret types.NamespacedName, change func(*secretState)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	state := t.secrets[secret]
	if state == nil {
		return
	}
	oldMessage := state.message
	wasConfirmed := state.confirmed()
	change(state)
	if len(state.failureCounts) == 0 {
		state.message = ""
	}
	if state.message != oldMessage || state.confirmed() != wasConfirmed {
		state.onChange()
	}
}

// confirmed reports whether every pod has been tried, and none is failing.
func (s *secretState) confirmed() bool {
	return s.listed && len(s.untried) == 0 && len(s.failureCounts) == 0
}

// lookUp reports whether a Secret is tracked, and whether its state is [secretState.confirmed].
func (t *failureTracker) lookUp(secret types.NamespacedName) (tracked, confirmed bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	state := t.secrets[secret]
	if state == nil {
		return false, false
	}
	return true, state.confirmed()
}

// poll returns the first failure message among some Secrets, and those of the Secrets that are due for a retry.
// It records the retries as started, so the caller must queue them.
func (t *failureTracker) poll(secrets []types.NamespacedName) (message string, retries []types.NamespacedName) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, secret := range secrets {
		state := t.secrets[secret]
		if state == nil || len(state.failureCounts) == 0 {
			continue
		}
		if message == "" {
			message = state.message
		}
		if time.Since(state.lastTried) >= RetryInterval {
			state.lastTried = time.Now()
			retries = append(retries, secret)
		}
	}
	return message, retries
}

// expireStates periodically drops the states that were last tried more than stateTTL ago, until the context ends.
func (t *failureTracker) expireStates(ctx context.Context) {
	wait.UntilWithContext(ctx, func(context.Context) {
		t.mu.Lock()
		defer t.mu.Unlock()
		maps.DeleteFunc(t.secrets, func(_ types.NamespacedName, state *secretState) bool {
			return time.Since(state.lastTried) > stateTTL
		})
	}, stateTTL)
}
