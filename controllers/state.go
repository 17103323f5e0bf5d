package controllers

import (
	"maps"
	"slices"
	"sync"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"k8s.io/utils/clock"

	"github.com/sott-operator/sott-operator/internal/operator/status"
)

// A stateStore keeps in memory what a reconciler knows about its resources and their targets between jobs.
// It is safe for concurrent use.
type stateStore struct {
	clock clock.PassiveClock
	// statusClient is given to the status writer of each resource.
	statusClient *status.ResourceClient

	mu        sync.Mutex
	resources map[types.NamespacedName]*resourceState
	// lastActivity is when a job last fetched its state. The liveness probe checks it.
	lastActivity time.Time
}

// A resourceState is what the reconciler remembers about one resource between jobs.
type resourceState struct {
	// desiredMu guards the next two fields, because several jobs for one resource can run at the same time.
	desiredMu sync.Mutex
	reusable  reusable
	// since is when this replica began to work on the resource with its present spec and credentials.
	since time.Time

	statusWriter status.ResourceWriter
	journal      journal
	panicked     panicMark
	// targets has the state of each target, by the name of its Secret. The stateStore's mutex guards the map.
	targets map[types.NamespacedName]*targetState
}

// getOrCreateResource returns the state of a resource, and creates it if there is none.
func (s *stateStore) getOrCreateResource(name types.NamespacedName) *resourceState {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.getOrCreateResourceLocked(name)
}

// getOrCreateResourceLocked is getOrCreateResource for a caller that holds the mutex.
// Every job passes through it, so it also updates lastActivity.
func (s *stateStore) getOrCreateResourceLocked(name types.NamespacedName) *resourceState {
	s.lastActivity = s.clock.Now()
	if s.resources == nil {
		s.resources = map[types.NamespacedName]*resourceState{}
	}
	if s.resources[name] == nil {
		s.resources[name] = &resourceState{
			statusWriter: status.ResourceWriter{Client: s.statusClient},
			targets:      map[types.NamespacedName]*targetState{},
		}
	}
	return s.resources[name]
}

// lookupResource returns the state of a resource, or nil if there is none.
func (s *stateStore) lookupResource(name types.NamespacedName) *resourceState {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.resources[name]
}

// getOrCreateTarget returns the state of a target, and creates it if there is none.
func (s *stateStore) getOrCreateTarget(key targetKey) *targetState {
	s.mu.Lock()
	defer s.mu.Unlock()
	resource := s.getOrCreateResourceLocked(key.resource)
	if resource.targets[key.secret] == nil {
		resource.targets[key.secret] = &targetState{}
	}
	return resource.targets[key.secret]
}

// targetsLocked returns the states of a resource's targets, or nil if the resource has no state.
// The caller must hold the mutex.
func (s *stateStore) targetsLocked(name types.NamespacedName) map[types.NamespacedName]*targetState {
	if s.resources[name] == nil {
		return nil
	}
	return s.resources[name].targets
}

// hasTarget reports whether the store has state for a target.
func (s *stateStore) hasTarget(key targetKey) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.targetsLocked(key.resource)[key.secret] != nil
}

// outcome returns a target's latest outcome, or nil if no job has published one.
func (s *stateStore) outcome(key targetKey) *outcome {
	s.mu.Lock()
	defer s.mu.Unlock()
	target := s.targetsLocked(key.resource)[key.secret]
	if target == nil {
		return nil
	}
	return target.outcome.Load()
}

// outcomes returns the latest outcomes of a resource's targets, by Secret. The caller may modify the map.
func (s *stateStore) outcomes(name types.NamespacedName) map[types.NamespacedName]*outcome {
	s.mu.Lock()
	defer s.mu.Unlock()
	found := map[types.NamespacedName]*outcome{}
	for secret, target := range s.targetsLocked(name) {
		latest := target.outcome.Load()
		if latest != nil {
			found[secret] = latest
		}
	}
	return found
}

// targetNames returns the names of a resource's targets that have state.
func (s *stateStore) targetNames(name types.NamespacedName) []types.NamespacedName {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.targetsLocked(name)))
}

// resourceNames returns the names of the resources that have state.
func (s *stateStore) resourceNames() []types.NamespacedName {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.resources))
}

// forgetTarget discards the state of a target.
func (s *stateStore) forgetTarget(key targetKey) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.targetsLocked(key.resource), key.secret)
}

// forgetResource discards the state of a resource. It does nothing while any of the resource's targets has state,
// because those targets may still have to be released.
func (s *stateStore) forgetResource(name types.NamespacedName) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.targetsLocked(name)) == 0 {
		delete(s.resources, name)
	}
}

// forgetAll discards all state. It is called when this replica gains or loses the leadership, because the state
// does not reflect what another leader writes.
func (s *stateStore) forgetAll() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.resources = nil
}

// idleFor returns the time since a job last fetched its state, or zero if the store has no resources.
func (s *stateStore) idleFor() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.resources) == 0 {
		return 0
	}
	return s.clock.Since(s.lastActivity)
}
