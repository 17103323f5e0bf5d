// Package credstore reads each version of a credentials Secret once, however many resources name it.
// The reconciler asks it for a resource's credentials each time that it works on that resource.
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

// A Store is safe for concurrent use.
type Store struct {
	Cache   *watchcache.Cache
	Secrets targets.Store
	Clock   clock.PassiveClock

	sources weakcache.Cache[sourceKey, Source]
}

type sourceKey struct {
	namespace string
	ref       v1alpha1.CredentialsRef
}

// A Source is one credentials Secret, read with one choice of keys. It is safe for concurrent use.
type Source struct {
	// History has the values that this Secret has had in use.
	History credentials.History

	store *Store
	key   sourceKey

	// mu is held during a read, so that everyone who needs the new version waits for one request.
	mu sync.Mutex
	// read is the result of the last read that was answered, and observed is the version that it found.
	read     *credentials.Credentials
	observed watchcache.Observation
	// failed stands in for the credentials while reads fail, and failedAt is the cache's entry at the last attempt.
	failed   *credentials.Credentials
	failedAt watchcache.Entry
	backoff  backoff.Backoff
}

// Source returns the source that a resource names. The store keeps it for as long as any caller does.
func (s *Store) Source(resource v1alpha1.Resource) *Source {
	key := sourceKey{resource.GetNamespace(), resource.Common().CredentialsRef}
	source, _ := s.sources.Get(key, func() (Source, error) { return Source{store: s, key: key}, nil })
	source.forgetAbsence()
	return source
}

// forgetAbsence has a missing Secret looked for again. It may have been
// applied together with a new resource, and not have reached the cache yet.
func (s *Source) forgetAbsence() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.read != nil && !s.read.Found {
		s.read = nil
	}
}

// Serves reports whether this is the source that a resource names. A nil source serves none.
func (s *Source) Serves(resource v1alpha1.Resource) bool {
	return s != nil && s.key == sourceKey{resource.GetNamespace(), resource.Common().CredentialsRef}
}

// Get returns the credentials, and the same pointer for as long as they stay the same. It waits for the API server
// if the Secret has changed. If that read fails, the credentials have a problem and retryAt says when to ask again.
func (s *Source) Get(ctx context.Context) (_ *credentials.Credentials, retryAt time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	name := types.NamespacedName{Namespace: s.key.namespace, Name: s.key.ref.Name}
	cached := s.store.Cache.Secret(name).Entry
	if s.read != nil && !cached.Supersedes(s.observed) {
		return s.read, time.Time{}
	}

	if cached.Version != s.failedAt.Version || cached.Listing() != s.failedAt.Listing() {
		s.backoff.Shorten(backoff.First)
	}
	now := s.store.Clock.Now()
	wait := s.backoff.Left(now)
	if wait > 0 {
		return s.failed, now.Add(wait)
	}

	secret, err := s.store.Secrets.ReadWhole(ctx, name)
	if err != nil {
		return s.fail(cached, err)
	}
	s.keep(cached, secret)
	return s.read, time.Time{}
}

func (s *Source) keep(cached watchcache.Entry, secret *corev1.Secret) {
	s.failed, s.backoff = nil, backoff.Backoff{}
	if secret == nil {
		s.read = new(credentials.Missing(s.key.namespace, s.key.ref))
		s.observed = cached.Observed("")
		return
	}
	s.read = new(credentials.FromSecret(secret, s.key.ref.Keys))
	s.observed = cached.Observed(secret.ResourceVersion)
}

func (s *Source) fail(cached watchcache.Entry, err error) (_ *credentials.Credentials, retryAt time.Time) {
	// The delay counts from the end of the read. Otherwise each caller
	// that waited behind a read that hung would repeat it in turn.
	now := s.store.Clock.Now()
	s.backoff.Fail(backoff.Failure{Started: now, Ended: now, Err: err})
	s.failedAt = cached
	s.failed = &credentials.Credentials{Problem: problem.New(v1alpha1.ReasonCredentialsNotFound, problem.Retry,
		"Secret %q cannot be read: %v; check the API server and the operator's RBAC", s.key.ref.Name, err)}
	return s.failed, now.Add(s.backoff.Left(now))
}
