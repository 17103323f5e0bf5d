package controllers

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"k8s.io/utils/clock"

	"github.com/sott-operator/sott-operator/internal/operator/status"
)

// A memory is what a reconciler keeps between jobs. It is safe for concurrent use.
type memory struct {
	clock clock.PassiveClock

	mu        sync.Mutex
	resources map[types.NamespacedName]*resourceState
	// lastUsed is when a job last began.
	lastUsed time.Time
}

type resourceState struct {
	// since is when this replica began to work on the resource.
	since        time.Time
	goalParts    goalParts
	statusWriter status.Writer
	// targets is guarded by the memory's lock.
	targets map[types.NamespacedName]*targetState
}

// resource returns the state of a resource, which it creates if there is none.
func (m *memory) resource(name types.NamespacedName) *resourceState {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.resourceLocked(name)
}

// knownResource returns the state of a resource, or nil if there is none.
func (m *memory) knownResource(name types.NamespacedName) *resourceState {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.resources[name]
}

func (m *memory) resourceLocked(name types.NamespacedName) *resourceState {
	m.lastUsed = m.clock.Now()
	if m.resources == nil {
		m.resources = map[types.NamespacedName]*resourceState{}
	}
	if m.resources[name] == nil {
		m.resources[name] = &resourceState{since: m.lastUsed, targets: map[types.NamespacedName]*targetState{}}
	}
	return m.resources[name]
}

// target returns the state of a target, which it creates if there is none.
func (m *memory) target(key targetKey) *targetState {
	m.mu.Lock()
	defer m.mu.Unlock()
	known := m.resourceLocked(key.resource).targets
	if known[key.secret] == nil {
		known[key.secret] = &targetState{}
	}
	return known[key.secret]
}

// targetsLocked returns nil for a resource that has no state.
func (m *memory) targetsLocked(name types.NamespacedName) map[types.NamespacedName]*targetState {
	if m.resources[name] == nil {
		return nil
	}
	return m.resources[name].targets
}

func (m *memory) knows(key targetKey) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.targetsLocked(key.resource)[key.secret] != nil
}

// outcome returns nil if no job has left one.
func (m *memory) outcome(key targetKey) *outcome {
	m.mu.Lock()
	defer m.mu.Unlock()
	target := m.targetsLocked(key.resource)[key.secret]
	if target == nil {
		return nil
	}
	return target.outcome.Load()
}

// outcomes returns those of a resource's targets, in a map that is the caller's own.
func (m *memory) outcomes(name types.NamespacedName) map[types.NamespacedName]*outcome {
	m.mu.Lock()
	defer m.mu.Unlock()
	found := map[types.NamespacedName]*outcome{}
	for secret, target := range m.targetsLocked(name) {
		last := target.outcome.Load()
		if last != nil {
			found[secret] = last
		}
	}
	return found
}

func sortedByName(outcomes map[types.NamespacedName]*outcome) []*outcome {
	return slices.SortedFunc(maps.Values(outcomes), func(a, b *outcome) int {
		return strings.Compare(a.Name.String(), b.Name.String())
	})
}

func (m *memory) secretsOf(name types.NamespacedName) []types.NamespacedName {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Collect(maps.Keys(m.targetsLocked(name)))
}

func (m *memory) names() []types.NamespacedName {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Collect(maps.Keys(m.resources))
}

func (m *memory) forgetTarget(key targetKey) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.targetsLocked(key.resource), key.secret)
}

// forgetResource does nothing while the resource has targets that are still to be released.
func (m *memory) forgetResource(name types.NamespacedName) {
	m.mu.Lock()
	state := m.resources[name]
	unused := state != nil && len(state.targets) == 0
	if unused {
		delete(m.resources, name)
	}
	m.mu.Unlock()
	if unused {
		state.goalParts.close()
	}
}

// forgetAll is for a change of leader: what this replica knew says nothing of what the other one wrote.
func (m *memory) forgetAll() {
	m.mu.Lock()
	forgotten := m.resources
	m.resources = nil
	m.mu.Unlock()
	// Closing waits for a read of credentials that is under way, and the election must not.
	go func() {
		for _, state := range forgotten {
			state.goalParts.close()
		}
	}()
}

// idleFor returns how long ago the last job began, or zero if there are no resources to look after.
func (m *memory) idleFor() time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.resources) == 0 {
		return 0
	}
	return m.clock.Since(m.lastUsed)
}
