// Package credstore reads each version of a credentials Secret once, however many resources name it.
package credstore

import (
	"context"
	"time"

	"k8s.io/apimachinery/pkg/types"
	typedcorev1 "k8s.io/client-go/kubernetes/typed/core/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/backoff"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/weakcache"
	"github.com/sott-operator/sott-operator/internal/operator/requests"
	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
)

// A Store is safe for concurrent use.
type Store struct {
	Cache *watchcache.Cache
	API   typedcorev1.SecretsGetter

	versions weakcache.Cache[source, version]
}

type source struct {
	ref                v1alpha1.CredentialsRef
	namespace, version string
	listing            int
}

// A Loader follows one resource's credentials. The zero value is ready.
type Loader struct {
	from    source
	version *version
	task    requests.Task[struct{}]
	failure *credentials.Credentials
}

// Load returns a resource's credentials, and the same pointer for as long as they stay the same.
// It returns nil while they are being read. RetryAt is when to call again, unless a change comes first.
func (l *Loader) Load(store *Store, caller *requests.Caller, resource v1alpha1.Resource, expiresAt time.Time) (_ *credentials.Credentials, retryAt time.Time) {
	ref := resource.Common().CredentialsRef
	name := types.NamespacedName{Namespace: resource.GetNamespace(), Name: ref.Name}
	cached := store.Cache.Secret(name).Entry
	l.task.Collect(caller)
	from, read := source{ref, name.Namespace, cached.Version, cached.Listing()}, l.reading()
	if from != l.from && (read == nil || ref != l.from.ref) || read != nil && cached.Supersedes(read.observed) {
		l.from, l.version, l.task.Backoff = from, store.version(from), l.task.Backoff.Shortened(backoff.MinDelay)
		read = l.reading()
	}
	if read != nil {
		l.task.Clear(caller)
		return &read.Credentials, time.Time{}
	}

	now, wanted := caller.Now(), l.version
	if retryAt = l.task.Backoff.RetryAt(now); retryAt.IsZero() && !l.task.InFlight() {
		retryAt = l.task.Start(caller, requests.Request[struct{}]{
			Namespace: name.Namespace, Route: requests.Read, ExpiresAt: expiresAt,
			Send: func(ctx context.Context) (struct{}, error) {
				return struct{}{}, wanted.fetch(ctx, store.API, name, cached)
			},
			Explain: func(err error) *problem.Problem {
				return problem.New(v1alpha1.ReasonCredentialsNotFound, problem.Retry, "Secret %q cannot be read: %v; check the API server and the operator's RBAC", name.Name, err)
			},
		})
	}
	failure, excusedUntil := l.task.Backoff.Problem(now)
	if failure == nil {
		return nil, rotation.Earlier(retryAt, excusedUntil)
	}
	if l.failure == nil || l.failure.Problem != failure {
		l.failure = &credentials.Credentials{Problem: failure}
	}
	return l.failure, retryAt
}

// Withdraw takes back a read that has not been sent.
func (l *Loader) Withdraw(caller *requests.Caller) { l.task.Withdraw(caller) }

func (l *Loader) reading() *reading {
	if l.version == nil {
		return nil
	}
	return l.version.read.Load()
}

func (s *Store) version(from source) *version {
	if from.version == "" {
		// Each resource asks once: a Secret that was applied together with it may not be in the cache yet.
		return &version{ref: from.ref}
	}
	shared, _ := s.versions.Get(from, func() (version, error) { return version{ref: from.ref}, nil })
	return shared
}
