package watchcache

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/apimachinery/pkg/watch"
	toolscache "k8s.io/client-go/tools/cache"
	"sigs.k8s.io/controller-runtime/pkg/log"
)

// An API server that is away is asked again after one to two retryPauses, and one that refuses after one
// to two refusalPauses. An informer's own back-off grows to a minute, which would come out of the margin.
const (
	retryPause, refusalPause = time.Second, 3 * time.Second
	// logEvery is how many failures in a row share a line in the log.
	logEvery = 60
)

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

	// position is nil until the store is filled. It is set after the objects and read before them, so it is never ahead of them.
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

func (s *store) run(ctx context.Context) {
	for ctx.Err() == nil {
		pause := retryPause
		if err := s.listAndWatch(ctx); err != nil && ctx.Err() == nil {
			refused := apierrors.IsForbidden(err) || apierrors.IsNotFound(err)
			if refused {
				pause = refusalPause
			}
			if s.failures%logEvery == 0 {
				log.Log.Error(err, "Cannot watch, so what depends on it waits; check the CRDs, the RBAC and the way to the API server", "resource", s.resource, "namespace", s.namespace)
			}
			if s.failures++; refused && !s.refused.Swap(true) {
				s.replaced() // What waited for it may be able to do without.
			}
		}
		select {
		case <-time.After(wait.Jitter(pause, 1)):
		case <-ctx.Done():
		}
	}
}

// listAndWatch resumes a watch only if the API server has kept its history. After etcd is restored, a watch
// from a version that is now in the future shows nothing until the revision catches up, and skips all before.
// So it ends, for a new list, when the server was away or its revision is below the watch's.
func (s *store) listAndWatch(ctx context.Context) error {
	watched := false
	source := &toolscache.ListWatch{
		ListWithContextFunc: func(ctx context.Context, options metav1.ListOptions) (runtime.Object, error) {
			options.ResourceVersion, watched = "", false // Not "0", which another API server may answer from the past.
			return s.list(ctx, options)
		},
		WatchFuncWithContext: func(ctx context.Context, options metav1.ListOptions) (events watch.Interface, err error) {
			if watched && options.SendInitialEvents == nil {
				err = s.checkRevision(ctx, options.ResourceVersion)
			}
			if watched = true; err == nil {
				events, err = s.watch(ctx, options)
			}
			if status := apierrors.APIStatus(nil); err != nil && !errors.As(err, &status) {
				err = errors.New(err.Error()) // The reflector would resume after a refused connection.
			}
			return events, err
		},
	}
	pause := &wait.Backoff{Duration: retryPause, Jitter: 1}
	return toolscache.NewReflectorWithOptions(source, s.example, s, toolscache.ReflectorOptions{Name: s.resource, Backoff: pause}).ListAndWatchWithContext(ctx)
}

func (s *store) checkRevision(ctx context.Context, resumeFrom string) error {
	ctx, cancel := context.WithTimeout(ctx, 15*time.Second)
	defer cancel()
	page, err := s.list(ctx, metav1.ListOptions{Limit: 1})
	if err != nil {
		return err
	}
	list, err := meta.ListAccessor(page)
	if err == nil && behind(list.GetResourceVersion(), resumeFrom) {
		return fmt.Errorf("the revision went back from %s to %s, as when etcd is restored", resumeFrom, list.GetResourceVersion())
	}
	return err
}

// The reflector calls these.

func (s *store) Transformer() toolscache.TransformFunc { return s.transform }
func (s *store) Add(object any) error                  { return s.notify(object, s.Indexer.Add(object)) }
func (s *store) Update(object any) error               { return s.notify(object, s.Indexer.Update(object)) }
func (s *store) Delete(object any) error               { return s.notify(object, s.Indexer.Delete(object)) }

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
	s.position.Store(&position{listing: s.entry().listing, latest: changed.GetResourceVersion()})
	s.changed(changed)
	return err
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
