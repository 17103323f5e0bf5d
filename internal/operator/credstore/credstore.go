// Package credstore reads and caches credentials Secrets, which contain a vendor's API key and API secret.
// Each version of a Secret is read once, however many resources refer to it with the same spec.credentialsRef.
// Package controllers asks for a resource's credentials each time that it works on the resource.
package credstore

import (
	"context"
	"sync"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/utils/clock"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/core/weakcache"
	"github.com/sott-operator/sott-operator/internal/operator/backoff"
	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
)

// A Store gives all resources that refer to the same credentials the same [Source]. It is safe for concurrent use.
type Store struct {
	// Cache has the metadata of Secrets, which shows when a Secret has changed.
	Cache *watchcache.Cache
	// Secrets reads the content of a Secret from the API server.
	Secrets targets.Store
	Clock   clock.PassiveClock

	sources weakcache.Cache[sourceKey, Source]
}

// A sourceKey identifies a credentials Secret, and the data keys that the API key and API secret are read from.
type sourceKey struct {
	namespace string
	ref       v1alpha1.CredentialsRef
}

func sourceKeyOf(resource v1alpha1.Resource) sourceKey {
	return sourceKey{namespace: resource.GetNamespace(), ref: resource.Common().CredentialsRef}
}

// A Source provides the credentials from one Secret, read with one choice of data keys.
// It is safe for concurrent use.
type Source struct {
	// History records which of this Secret's values have been used as the API key and as the API secret.
	History credentials.History

	store *Store
	key   sourceKey

	// mu guards the fields below. It is held during a read, so that all callers share one request.
	mu sync.Mutex
	// lastRead is the result of the last read that either returned the Secret or found it missing.
	lastRead *credentials.Credentials
	// observed is the version of the Secret that lastRead came from.
	observed watchcache.Observation
	// readFailure is what Get returns while reads fail. It contains only a problem.
	readFailure *credentials.Credentials
	// entryAtFailure is the cache's entry for the Secret when the last read failed.
	entryAtFailure watchcache.Entry
	backoff        backoff.Backoff
}

// Source returns the source for a resource's spec.credentialsRef. The store refers to the source only weakly,
// so the caller should keep it for as long as the resource uses it.
func (s *Store) Source(resource v1alpha1.Resource) *Source {
	key := sourceKeyOf(resource)
	newSource := func() (Source, error) { return Source{store: s, key: key}, nil }
	source, _ := s.sources.Get(key, newSource) // newSource never fails.
	source.forgetNotFound()
	return source
}

// forgetNotFound makes the next Get read the Secret again if it was missing at the last read. The Secret may have
// been applied together with a new resource, and may not have reached the cache yet.
func (s *Source) forgetNotFound() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.lastRead != nil && !s.lastRead.Found {
		s.lastRead = nil
	}
}

// Matches reports whether this is the source for a resource's spec.credentialsRef. A nil source matches no resource.
func (s *Source) Matches(resource v1alpha1.Resource) bool {
	return s != nil && s.key == sourceKeyOf(resource)
}

// Get returns the credentials. It returns the same pointer until the Secret changes, so callers can compare pointers.
//
// If the Secret has changed, Get blocks while it is read. If that read fails, the returned credentials contain
// only a problem, and retryAt is when to call Get again. Otherwise retryAt is zero.
func (s *Source) Get(ctx context.Context) (_ *credentials.Credentials, retryAt time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	name := types.NamespacedName{Namespace: s.key.namespace, Name: s.key.ref.Name}
	entry := s.store.Cache.Secret(name).Entry
	if s.lastRead != nil && !entry.Supersedes(s.observed) {
		return s.lastRead, time.Time{}
	}

	// A new version or a new listing in the cache suggests that the API server is reachable again.
	changedSinceFailure := entry.Version != s.entryAtFailure.Version || entry.Listing() != s.entryAtFailure.Listing()
	if changedSinceFailure {
		s.backoff.Shorten(backoff.InitialDelay)
	}
	now := s.store.Clock.Now()
	wait := s.backoff.Remaining(now)
	if wait > 0 {
		return s.readFailure, now.Add(wait)
	}

	secret, err := s.store.Secrets.ReadFull(ctx, name)
	if err != nil {
		retryAt = s.recordFailure(entry, err)
		return s.readFailure, retryAt
	}
	s.recordRead(entry, secret)
	return s.lastRead, time.Time{}
}

// recordRead stores the result of a read. A nil secret means that the Secret does not exist.
func (s *Source) recordRead(entry watchcache.Entry, secret *corev1.Secret) {
	s.readFailure = nil
	s.backoff = backoff.Backoff{}
	if secret == nil {
		s.lastRead = new(credentials.Missing(s.key.namespace, s.key.ref))
		s.observed = entry.Observed("")
		return
	}
	s.lastRead = new(credentials.FromSecret(secret, s.key.ref.Keys))
	s.observed = entry.Observed(secret.ResourceVersion)
}

// recordFailure stores a failed read, starts the back-off, and returns when the next read is allowed.
func (s *Source) recordFailure(entry watchcache.Entry, err error) (retryAt time.Time) {
	// The delay counts from the end of the read. If it counted from the start, it would already be over
	// after a read that hung, and each caller that was waiting for the mutex would repeat the read in turn.
	now := s.store.Clock.Now()
	s.backoff.Fail(backoff.Failure{Started: now, Ended: now, Err: err})
	s.entryAtFailure = entry
	unreadable := problem.New(v1alpha1.ReasonCredentialsNotFound, problem.Retry,
		"Secret %q cannot be read: %v; check the API server and the operator's RBAC", s.key.ref.Name, err)
	s.readFailure = &credentials.Credentials{Problem: unreadable}
	return now.Add(s.backoff.Remaining(now))
}
