package controllers

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/operator/delivery"
	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
)

// A memory is what is kept of one resource between passes, to save requests. It
// needs no lock, because the queue never runs two passes for a resource at once.
type memory struct {
	// written is the resource as the API server last returned it, until the cache catches up.
	written v1alpha1.Resource

	// issuer, or else problem, is what came of this spec and these credentials.
	spec        revision
	credentials *credentials.Credentials
	issuer      *issuer.Issuer
	problem     *problem.Problem

	ledger       delivery.Ledger
	failures     int
	statusPutOff bool

	// rank is the expiry that places the resource in the queue, or nil before the first pass. Any goroutine may read it.
	rank atomic.Pointer[time.Time]
}

type revision struct {
	uid        types.UID
	generation int64
}

func (m *memory) closeIssuer() {
	if m != nil && m.issuer != nil {
		m.issuer.Close()
	}
}

func (m *memory) remember(resource v1alpha1.Resource) {
	watchcache.Trim(resource)
	m.written = resource
}

func (m *memory) newest(cached v1alpha1.Resource) v1alpha1.Resource {
	if m.written != nil && m.written.GetUID() == cached.GetUID() && watchcache.Behind(cached.GetResourceVersion(), m.written.GetResourceVersion()) {
		return m.written.DeepCopyObject().(v1alpha1.Resource)
	}
	m.written = nil
	return cached
}

// putOffStatus reports whether to leave a renewal's status to another pass, which
// queues behind the tokens that are waiting. A status costs the API server more than
// a token, and no pod reads it. It is never put off twice in a row.
func (m *memory) putOffStatus(report *delivery.Report, waiting func() int) bool {
	replaced := slices.ContainsFunc(report.Renewals, func(r delivery.Renewal) bool { return r.Cause != rotation.Missing })
	m.statusPutOff = !m.statusPutOff && replaced && waiting() > 0
	return m.statusPutOff
}

// backOff returns when to retry a request that was not for a target, or zero if none failed.
func (m *memory) backOff(failed bool, expiresAt, now time.Time) time.Time {
	if !failed {
		m.failures = 0
		return time.Time{}
	}
	m.failures++
	return now.Add(rotation.Backoff(m.failures, expiresAt, now))
}

type memories struct {
	mu       sync.Mutex
	all      map[types.NamespacedName]*memory
	lastPass time.Time
}

func (m *memories) of(name types.NamespacedName, now time.Time) *memory {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.lastPass = now
	if m.all[name] == nil {
		if m.all == nil {
			m.all = map[types.NamespacedName]*memory{}
		}
		m.all[name] = &memory{}
	}
	return m.all[name]
}

func (m *memories) rank(name types.NamespacedName) *time.Time {
	m.mu.Lock()
	defer m.mu.Unlock()
	if found := m.all[name]; found != nil {
		return found.rank.Load()
	}
	return nil
}

func (m *memories) forget(name types.NamespacedName) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.all[name].closeIssuer()
	delete(m.all, name)
}

// idle returns how long resources that need regular passes have had none.
func (m *memories) idle(now time.Time) time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.all) == 0 {
		return 0
	}
	return now.Sub(m.lastPass)
}
