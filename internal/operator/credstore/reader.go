package credstore

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"k8s.io/utils/clock"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/permission"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/operator/backoff"
	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
)

// A reading is the result of an attempt to read a credentials Secret.
type reading struct {
	credentials.Credentials
	// export is the Secret's export-to annotation. It is known whenever the Secret could be read.
	export permission.Export
	// retryAt is when to try again if the request failed. It is zero if the API server answered.
	retryAt time.Time
}

// A reader reads one credentials Secret, once for each of its versions.
// Its mutex is held during a read, so that all callers share one request.
type reader struct {
	sync.Mutex
	secrets   Secrets
	clock     clock.PassiveClock
	namespace string
	ref       v1alpha1.CredentialsRef

	// last is nil until the first attempt.
	last *reading
	// observed is the version of the Secret that the API server last answered with.
	observed watchcache.Observation
	// entryAtFailure is the cache's entry for the Secret when the last read failed.
	entryAtFailure watchcache.Entry
	backoff        backoff.Backoff
	// retryIfMissing makes the next call read the Secret again if it did not exist. It is set for a new user, with
	// which the Secret may have been applied without having reached the cache yet. The mutex does not guard it.
	retryIfMissing atomic.Bool
}

// readIfChanged returns the latest reading. It sends a request if the Secret has changed, or if the last request failed
// and its back-off is over. The caller must hold the mutex.
func (r *reader) readIfChanged(ctx context.Context) *reading {
	name := types.NamespacedName{Namespace: r.namespace, Name: r.ref.Name}
	entry := r.secrets.Entry(name)
	retryMissing := r.retryIfMissing.Swap(false) && r.observed.Version() == ""
	answered := r.last != nil && r.last.retryAt.IsZero()
	if answered && !retryMissing && !entry.Supersedes(r.observed) {
		return r.last
	}

	// A new version or a new listing in the cache suggests that the API server is reachable again.
	changedSinceFailure := entry.Version != r.entryAtFailure.Version || entry.Listing() != r.entryAtFailure.Listing()
	if changedSinceFailure {
		r.backoff.Shorten(backoff.InitialDelay)
	}
	now := r.clock.Now()
	if wait := r.backoff.Remaining(now); wait > 0 {
		r.last = &reading{Credentials: r.last.Credentials, retryAt: now.Add(wait)}
		return r.last
	}

	secret, err := r.secrets.ReadFull(ctx, name)
	if err != nil {
		r.recordFailure(entry, err)
		return r.last
	}
	r.backoff = backoff.Backoff{}
	if secret == nil {
		r.last = &reading{Credentials: credentials.Missing(r.namespace, r.ref)}
		r.observed = entry.Observed("")
	} else {
		r.last = &reading{Credentials: credentials.FromSecret(secret, r.ref.Keys), export: permission.ExportOf(secret)}
		r.observed = entry.Observed(secret.ResourceVersion)
	}
	return r.last
}

// recordFailure stores a failed read, and starts the back-off.
func (r *reader) recordFailure(entry watchcache.Entry, err error) {
	// The delay counts from the end of the read. If it counted from the start, it would already be over
	// after a read that hung, and each caller that was waiting for the mutex would repeat the read in turn.
	now := r.clock.Now()
	r.backoff.Fail(backoff.Failure{Started: now, Ended: now, Err: err})
	r.entryAtFailure = entry
	unreadable := problem.New(v1alpha1.ReasonCredentialsNotFound, problem.Retry,
		"Secret %q cannot be read: %v; check the API server and the operator's RBAC", r.ref.Name, err)
	r.last = &reading{
		Credentials: credentials.Credentials{Problem: unreadable},
		retryAt:     now.Add(r.backoff.Remaining(now)),
	}
}
