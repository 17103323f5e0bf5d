package watchcache

import (
	"context"
	"errors"
	"math"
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

// These pauses come before listing again, each with a random part of up to as much again. An informer's back-off
// grows to a minute whatever the failure, which would come out of a token's margin once the failure is over.
const (
	// retryPause is for an API server that served no list. It is also where the back-off starts.
	retryPause = time.Second
	// refusalPause is for an API server that denies the right, or knows no such type.
	refusalPause = 3 * time.Second
	// longestPause is where the back-off stops growing.
	longestPause = 20 * time.Second
)

// logEvery is how many failures in a row share a line in the log.
const logEvery = 60

// A store holds one type of object in one namespace, or in all. A reflector fills it.
type store struct {
	toolscache.Indexer
	resource, namespace string
	example             runtime.Object
	list                toolscache.ListWithContextFunc
	watch               toolscache.WatchFuncWithContext
	transform           toolscache.TransformFunc
	changed             func(metav1.Object)
	replaced            func()
	// updated, if set, is called in place of changed for an object that the store already had.
	updated func(old, changed metav1.Object)

	// position is nil until the store is filled.
	// It is set after the objects and read before them, so it is never ahead of them.
	position atomic.Pointer[position]
	// refused says that the API server has denied the right, or knows no such type.
	refused atomic.Bool
	// failures counts those since the store was last filled.
	failures int
}

func (s *store) filled() bool { return s != nil && s.position.Load() != nil }

func (s *store) entry() Entry {
	if !s.filled() {
		return Entry{}
	}
	return Entry{position: *s.position.Load()}
}

// run keeps the store up to date until the context ends.
func (s *store) run(ctx context.Context) {
	backoff := newBackoff()
	for {
		current := &attempt{store: s}
		err := current.listAndWatch(ctx)
		if ctx.Err() != nil {
			return
		}
		if err != nil {
			s.noteFailure(err)
		}
		if current.lasted {
			backoff = newBackoff()
		}
		select {
		case <-time.After(pauseAfter(err, current.listed, backoff)):
		case <-ctx.Done():
			return
		}
	}
}

func newBackoff() *wait.Backoff {
	return &wait.Backoff{Duration: retryPause, Factor: 2, Jitter: 1, Cap: longestPause, Steps: math.MaxInt}
}

// pauseAfter returns how long to wait before listing again. It backs off only where asking again is a burden
// to the API server: when that has served a whole list, or says that it is throttling.
func pauseAfter(err error, listed bool, backoff *wait.Backoff) time.Duration {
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

func isRefusal(err error) bool { return apierrors.IsForbidden(err) || apierrors.IsNotFound(err) }

// noteFailure logs why an attempt ended, and records a refusal.
func (s *store) noteFailure(err error) {
	logger := log.Log.WithValues("resource", s.resource, "namespace", s.namespace)
	if errors.Is(err, errShortWatch) {
		logger.Info("A watch ended as soon as it began, so all is listed again after a pause")
		return
	}
	if s.failures%logEvery == 0 {
		logger.Error(err,
			"Cannot watch, so what depends on it waits; check the CRDs, the RBAC and the way to the API server")
	}
	s.failures++
	if isRefusal(err) && !s.refused.Load() {
		s.refused.Store(true)
		s.replaced() // What waited for it may be able to do without.
	}
}

// The reflector calls these.

func (s *store) Transformer() toolscache.TransformFunc { return s.transform }
func (s *store) Add(object any) error                  { return s.notify(object, s.Indexer.Add(object)) }
func (s *store) Delete(object any) error               { return s.notify(object, s.Indexer.Delete(object)) }

func (s *store) Update(object any) error {
	changed := object.(metav1.Object)
	old := get[metav1.Object](s, toolscache.MetaObjectToName(changed).String())
	err := s.Indexer.Update(object)
	if s.updated == nil || old == nil {
		return s.notify(object, err)
	}
	s.advance(changed)
	s.updated(old, changed)
	return err
}

func (s *store) Replace(objects []any, version string) error {
	if err := s.Indexer.Replace(objects, version); err != nil {
		return err
	}
	if s.failures > 0 {
		log.Log.Info("Watching again", "resource", s.resource, "namespace", s.namespace)
	}
	s.failures = 0
	s.position.Store(&position{listing: s.entry().listing + 1, latest: version})
	s.replaced()
	return nil
}

func (s *store) notify(object any, err error) error {
	changed := object.(metav1.Object)
	s.advance(changed)
	s.changed(changed)
	return err
}

// advance records that the watch has got as far as this object.
func (s *store) advance(changed metav1.Object) {
	s.position.Store(&position{listing: s.entry().listing, latest: changed.GetResourceVersion()})
}

func (s *store) indexed(index, value string) []types.NamespacedName {
	objects, _ := s.ByIndex(index, value) // The index exists.
	names := make([]types.NamespacedName, len(objects))
	for i, object := range all[metav1.Object](objects) {
		names[i] = nameOf(object)
	}
	return names
}

func nameOf(object metav1.Object) types.NamespacedName {
	return types.NamespacedName{Namespace: object.GetNamespace(), Name: object.GetName()}
}

// get returns the zero value if there is no such object.
func get[T any](s *store, key string) T {
	object, _, _ := s.GetByKey(key)
	found, _ := object.(T)
	return found
}

func all[T any](objects []any) []T {
	typed := make([]T, len(objects))
	for i, object := range objects {
		typed[i] = object.(T)
	}
	return typed
}
