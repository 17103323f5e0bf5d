package watchcache

import (
	"context"
	"errors"
	"math"
	"sync"
	"sync/atomic"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/wait"
	toolscache "k8s.io/client-go/tools/cache"
	"sigs.k8s.io/controller-runtime/pkg/log"
)

// These are the pauses before a store lists again. Random jitter makes each of them up to twice as long.
//
// An informer's back-off is not used, because it grows to a minute for any kind of failure. Once the failure was over,
// the rest of that minute would still delay renewals, and so come out of a token's margin.
const (
	// retryPause is the pause after the API server failed to serve a list. It is also the back-off's first step.
	retryPause = time.Second
	// refusalPause is the pause after a refusal, as [isRefusal] defines it.
	refusalPause = 3 * time.Second
	// maxBackoff is the back-off's longest step.
	maxBackoff = 20 * time.Second
)

// failuresPerLogLine limits the log: of this many consecutive failures, only the first is logged.
const failuresPerLogLine = 60

// A store caches one type of object, from one namespace or from all namespaces. A reflector fills it.
type store struct {
	toolscache.Indexer
	// resource and namespace identify the store in the log.
	resource  string
	namespace string
	// expectedType is an empty object of the type that the store holds.
	expectedType runtime.Object
	list         toolscache.ListWithContextFunc
	watch        toolscache.WatchFuncWithContext
	transform    toolscache.TransformFunc

	// onChange is called after a watch event has added, updated or deleted an object.
	onChange func(metav1.Object)
	// onUpdate, if set, is called instead of onChange when an object that the store already had is updated.
	onUpdate func(old, updated metav1.Object)
	// onRelist is called after a list has replaced the store's content, and when the store becomes refused.
	onRelist func()

	// position is nil until the store is first filled. Writers set it after they change the objects, and readers load
	// it before they read an object, so the position that a reader gets is never ahead of the object.
	position atomic.Pointer[position]
	// refused is true while the API server refuses to fill the store, as [isRefusal] defines it. What the store still
	// has from an earlier list is then out of date.
	refused atomic.Bool
	// needed is nil for a store that runs from the start. Otherwise the store is idle until need closes this channel.
	needed chan struct{}
	need   func()
	// failures counts the attempts that have failed since the store was last filled.
	failures int
}

// hasSynced reports whether the store has been filled from a list at least once. It is false for a nil store.
func (s *store) hasSynced() bool { return s != nil && s.position.Load() != nil }

// idleUntilNeeded keeps the store from sending any request until its function need is called.
func (s *store) idleUntilNeeded() {
	s.needed = make(chan struct{})
	s.need = sync.OnceFunc(func() { close(s.needed) })
}

// isLoading reports whether the store waits for its first list, which has not been refused. It is false for an idle
// store, and for a nil one.
func (s *store) isLoading() bool {
	if s == nil || s.hasSynced() || s.refused.Load() {
		return false
	}
	select {
	case <-s.needed:
		return true
	default:
		return s.needed == nil
	}
}

// isFollowed reports whether the store has synced and is not refused. An API server that is merely unreachable does not
// change that. It is false for a nil store.
func (s *store) isFollowed() bool { return s.hasSynced() && !s.refused.Load() }

// entry returns an Entry with the store's current position and no version.
func (s *store) entry() Entry {
	if !s.hasSynced() {
		return Entry{}
	}
	return Entry{position: *s.position.Load()}
}

// run keeps the store up to date until the context ends. It runs one [attempt] after another, with a pause between.
func (s *store) run(ctx context.Context) {
	if s.needed != nil {
		select {
		case <-s.needed:
		case <-ctx.Done():
			return
		}
	}
	backoff := newBackoff()
	var previousErr error
	for {
		current := &attempt{store: s}
		err := current.listAndWatch(ctx)
		if ctx.Err() != nil {
			return
		}
		if err != nil {
			s.recordFailure(err)
		}
		if current.hadHealthyWatch {
			backoff = newBackoff()
		}
		pause := nextPause(err, current.listed, backoff)
		switch {
		case isRefusal(err) && !isRefusal(previousErr) && s.hasSynced():
			// An API server that has just started refuses requests until it has loaded its own RBAC rules.
			// So a store that has been working asks once more before it believes a refusal.
			pause = wait.Jitter(retryPause, 1)
		case isRefusal(err) && !current.listed:
			s.markRefused()
		}
		previousErr = err
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return
		}
	}
}

func newBackoff() *wait.Backoff {
	return &wait.Backoff{Duration: retryPause, Factor: 2, Jitter: 1, Cap: maxBackoff, Steps: math.MaxInt}
}

// nextPause returns how long to wait before listing again. It advances the back-off only if another attempt would put
// load on the API server: when the last attempt received a whole list, or when the server is throttling requests.
func nextPause(err error, listed bool, backoff *wait.Backoff) time.Duration {
	switch {
	case isRefusal(err):
		return wait.Jitter(refusalPause, 1)
	case apierrors.IsTooManyRequests(err):
		retryAfter, _ := apierrors.SuggestsClientDelay(err)
		return max(backoff.Step(), time.Duration(retryAfter)*time.Second)
	case listed:
		return backoff.Step()
	}
	return wait.Jitter(retryPause, 1)
}

// isRefusal reports whether the API server denied permission (403) or does not know the type (404), as when a Role or
// a CRD is missing.
func isRefusal(err error) bool { return apierrors.IsForbidden(err) || apierrors.IsNotFound(err) }

// recordFailure logs why an attempt ended.
func (s *store) recordFailure(err error) {
	logger := log.Log.WithValues("resource", s.resource, "namespace", s.namespace)
	if errors.Is(err, errShortWatch) {
		logger.Info("A watch ended as soon as it began, so the objects are listed again after a pause")
		return
	}
	if s.failures%failuresPerLogLine == 0 {
		logger.Error(err,
			"Cannot watch, so the work that needs these objects waits; "+
				"check the CRDs, the RBAC and the connection to the API server")
	}
	s.failures++
}

// markRefused marks the store as refused until it is filled again. Resources that waited for the store may be able to
// proceed without it, as they can without Namespaces, and those that relied on it must stop doing so.
func (s *store) markRefused() {
	wasRefused := s.refused.Swap(true)
	if !wasRefused {
		s.onRelist()
	}
}

// Transformer gives the reflector the function to apply to each object of a streaming list as the object arrives.
func (s *store) Transformer() toolscache.TransformFunc { return s.transform }

// Add is called by the reflector for an object that was created.
func (s *store) Add(object any) error {
	err := s.Indexer.Add(object)
	s.notifyChanged(object.(metav1.Object))
	return err
}

// Delete is called by the reflector for an object that was deleted.
func (s *store) Delete(object any) error {
	err := s.Indexer.Delete(object)
	s.notifyChanged(object.(metav1.Object))
	return err
}

// Update is called by the reflector for an object that was modified.
func (s *store) Update(object any) error {
	updated := object.(metav1.Object)
	old := getAs[metav1.Object](s, toolscache.MetaObjectToName(updated).String())
	err := s.Indexer.Update(object)
	if s.onUpdate == nil || old == nil {
		s.notifyChanged(updated)
		return err
	}
	s.advancePosition(updated)
	s.onUpdate(old, updated)
	return err
}

// Replace sets the store's content to a complete list, which begins a new listing.
func (s *store) Replace(objects []any, version string) error {
	if err := s.Indexer.Replace(objects, version); err != nil {
		return err
	}
	if s.failures > 0 {
		log.Log.Info("Watching again", "resource", s.resource, "namespace", s.namespace)
	}
	s.failures = 0
	s.position.Store(&position{listing: s.entry().listing + 1, latestVersion: version})
	s.refused.Store(false)
	s.onRelist()
	return nil
}

// notifyChanged advances the position to the object of a watch event, and then calls onChange.
func (s *store) notifyChanged(object metav1.Object) {
	s.advancePosition(object)
	s.onChange(object)
}

// advancePosition records that the watch has reached an object's resourceVersion.
func (s *store) advancePosition(object metav1.Object) {
	s.position.Store(&position{listing: s.entry().listing, latestVersion: object.GetResourceVersion()})
}

// namesByIndex returns the names of the objects that have a key in an index.
func (s *store) namesByIndex(index, key string) []types.NamespacedName {
	objects, _ := s.ByIndex(index, key) // ByIndex fails only for an index that does not exist.
	names := make([]types.NamespacedName, len(objects))
	for i, object := range sliceAs[metav1.Object](objects) {
		names[i] = nameOf(object)
	}
	return names
}

func nameOf(object metav1.Object) types.NamespacedName {
	return types.NamespacedName{Namespace: object.GetNamespace(), Name: object.GetName()}
}

// getAs returns the object that a store has under a key, as a T. It returns the zero value if there is none.
func getAs[T any](s *store, key string) T {
	object, _, _ := s.GetByKey(key)
	found, _ := object.(T)
	return found
}

// lookUp returns an object, or the zero value if the store has none of that name, together with the store's entry for
// it.
func lookUp[T metav1.Object](s *store, name types.NamespacedName) (object T, _ Entry) {
	entry := s.entry()
	stored, exists, _ := s.GetByKey(name.String())
	if exists {
		object = stored.(T)
		entry.Version = object.GetResourceVersion()
	}
	return object, entry
}

// sliceAs converts the untyped objects of a store to T.
func sliceAs[T any](objects []any) []T {
	typed := make([]T, len(objects))
	for i, object := range objects {
		typed[i] = object.(T)
	}
	return typed
}
