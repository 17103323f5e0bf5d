package watchcache

import (
	"context"
	"errors"
	"fmt"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	utilnet "k8s.io/apimachinery/pkg/util/net"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/apimachinery/pkg/watch"
	toolscache "k8s.io/client-go/tools/cache"

	"github.com/sott-operator/sott-operator/internal/core/apirequest"
)

// lastingWatch is how long a watch must stay open to count as working. The reflector draws the same line.
const lastingWatch = time.Second

var (
	errShortWatch      = errors.New("the watch ended as soon as it began")
	errStreamingFailed = errors.New("the streaming list ended before it was complete")
)

// An attempt is one run of a reflector: one list, and then watches for as long as each can resume the last.
//
// Left to itself, a reflector resumes after the API server was away. But after etcd is restored, a watch from a
// version that is now in the future shows nothing until the revision catches up, and skips all before. So an attempt
// cancels its reflector when a watch cannot be opened or the revision has gone back, and the next one lists again.
type attempt struct {
	*store
	// cancel ends the reflector's run, with the reason.
	cancel context.CancelCauseFunc

	// streaming says that the list is being asked for, or came, as the first events of a watch.
	streaming bool
	// listed says that the store was filled.
	listed bool
	// watchOpenedAt is when the present watch began to report changes. It is zero if there is none.
	watchOpenedAt time.Time
	// lasted says that some watch stayed open for lastingWatch.
	lasted bool
}

// listAndWatch returns why the attempt ended. That is nil if a watch that had lasted cannot be resumed.
func (a *attempt) listAndWatch(ctx context.Context) error {
	ctx, a.cancel = context.WithCancelCause(ctx)
	defer a.cancel(nil)

	source := &toolscache.ListWatch{ListWithContextFunc: a.plainList, WatchFuncWithContext: a.openWatch}
	// The reflector needs no pauses of its own: whatever calls for one ends the attempt, and [store.run] waits.
	options := toolscache.ReflectorOptions{Name: a.resource, Backoff: &wait.Backoff{}}
	err := toolscache.NewReflectorWithOptions(source, a.example, a, options).ListAndWatchWithContext(ctx)
	watchErr := a.watchEnded()
	switch {
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case err != nil:
		return err
	}
	return watchErr
}

// Replace fills the store. The reflector calls it once the list is complete.
func (a *attempt) Replace(objects []any, version string) error {
	err := a.store.Replace(objects, version)
	a.listed = err == nil
	if a.streaming {
		a.watchOpenedAt = time.Now() // The same request goes on as a watch.
	}
	return err
}

func (a *attempt) plainList(ctx context.Context, options metav1.ListOptions) (runtime.Object, error) {
	a.streaming = false
	options.ResourceVersion = "" // Not "0", which another API server may answer from the past.
	return a.list(ctx, options)
}

func (a *attempt) openWatch(ctx context.Context, options metav1.ListOptions) (watch.Interface, error) {
	if options.SendInitialEvents != nil {
		return a.streamingList(ctx, options)
	}
	events, err := a.nextWatch(ctx, options)
	if err != nil {
		a.cancel(err)
	}
	return events, err
}

// streamingList is tried once. After an error the reflector asks for a plain list, which every API server has.
func (a *attempt) streamingList(ctx context.Context, options metav1.ListOptions) (watch.Interface, error) {
	if a.streaming {
		return nil, errStreamingFailed
	}
	a.streaming = true
	events, err := a.watch(ctx, options)
	if utilnet.IsConnectionRefused(err) || apierrors.IsTooManyRequests(err) {
		a.cancel(err) // A plain list would fare no better.
	}
	return events, err
}

// nextWatch opens the watch that follows a plain list, or that resumes one that has ended.
func (a *attempt) nextWatch(ctx context.Context, options metav1.ListOptions) (watch.Interface, error) {
	resuming := !a.watchOpenedAt.IsZero()
	if resuming {
		if err := a.watchEnded(); err != nil {
			return nil, err
		}
		if err := a.checkRevision(ctx, options.ResourceVersion); err != nil {
			return nil, err
		}
	}
	events, err := a.watch(ctx, options)
	if err != nil {
		return nil, err
	}
	a.watchOpenedAt = time.Now()
	return events, nil
}

// watchEnded notes the end of the present watch, if there is one, and returns errShortWatch unless it lasted.
func (a *attempt) watchEnded() error {
	if a.watchOpenedAt.IsZero() {
		return nil
	}
	openFor := time.Since(a.watchOpenedAt)
	a.watchOpenedAt = time.Time{}
	if openFor < lastingWatch {
		return errShortWatch
	}
	a.lasted = true
	return nil
}

// checkRevision fails unless the API server has reached the version that a watch is to resume from.
func (a *attempt) checkRevision(ctx context.Context, resumeFrom string) error {
	ctx, cancel := context.WithTimeout(ctx, apirequest.Timeout)
	defer cancel()
	page, err := a.list(ctx, metav1.ListOptions{Limit: 1})
	if err != nil {
		return err
	}
	list, err := meta.ListAccessor(page)
	if err != nil {
		return err
	}
	revision := list.GetResourceVersion()
	if behind(revision, resumeFrom) {
		return fmt.Errorf("the revision went back from %s to %s, as when etcd is restored", resumeFrom, revision)
	}
	return nil
}
