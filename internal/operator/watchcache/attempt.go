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

// minHealthyWatch is how long a watch must stay open to count as healthy. client-go's reflector uses the same limit.
const minHealthyWatch = time.Second

var (
	errShortWatch      = errors.New("the watch ended as soon as it began")
	errStreamingFailed = errors.New("the streaming list ended before it was complete")
)

// An attempt is one run of a reflector: one list, followed by watches for as long as each watch can resume where the
// previous one ended. The attempt is both the reflector's data source and its store, so it sees every request.
//
// By default, a reflector resumes its watch after the API server was unreachable. That is unsafe if etcd was restored
// from a backup meanwhile: the resourceVersion to resume from is then in the future, so the watch reports nothing
// until etcd's revision catches up, and never reports the changes before that. An attempt therefore cancels its
// reflector when a watch cannot be opened or the revision has gone back, and the next attempt lists again.
type attempt struct {
	*store
	// cancel stops the reflector. Its argument becomes the result of [attempt.listAndWatch].
	cancel context.CancelCauseFunc

	// streaming is true if the list is being requested, or was received, as the initial events of a watch.
	streaming bool
	// listed is true once this attempt has put a complete list into the store.
	listed bool
	// watchOpenedAt is when the current watch began to report changes. It is zero if no watch is open.
	watchOpenedAt time.Time
	// hadHealthyWatch is true if any watch of this attempt stayed open for minHealthyWatch.
	hadHealthyWatch bool
}

// listAndWatch runs the reflector, and returns the reason why it stopped. It returns nil if a healthy watch ended in
// a way that needs a new list, for example because its resourceVersion has expired.
func (a *attempt) listAndWatch(ctx context.Context) error {
	ctx, a.cancel = context.WithCancelCause(ctx)
	defer a.cancel(nil)

	source := &toolscache.ListWatch{ListWithContextFunc: a.plainList, WatchFuncWithContext: a.openWatch}
	// The reflector gets an empty back-off. Every failure that needs a pause ends the attempt, and [store.run] pauses.
	options := toolscache.ReflectorOptions{Name: a.resource, Backoff: &wait.Backoff{}}
	reflector := toolscache.NewReflectorWithOptions(source, a.expectedType, a, options)
	err := reflector.ListAndWatchWithContext(ctx)
	watchErr := a.recordWatchEnd()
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
		a.watchOpenedAt = time.Now() // The request that streamed the list continues as a watch.
	}
	return err
}

// plainList sends an ordinary list request. The reflector calls it when a streaming list is not available.
func (a *attempt) plainList(ctx context.Context, options metav1.ListOptions) (runtime.Object, error) {
	a.streaming = false
	// Ask for the most recent state. With "0", an API server whose cache lags may answer with older data.
	options.ResourceVersion = ""
	return a.list(ctx, options)
}

// openWatch handles each watch request of the reflector, which is either a streaming list or an ordinary watch.
// If an ordinary watch cannot be opened, openWatch ends the attempt.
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

// streamingList opens a watch whose initial events are the list. It allows one try per attempt. After an error the
// reflector falls back to a plain list, which every API server supports.
func (a *attempt) streamingList(ctx context.Context, options metav1.ListOptions) (watch.Interface, error) {
	if a.streaming {
		return nil, errStreamingFailed
	}
	a.streaming = true
	events, err := a.watch(ctx, options)
	if utilnet.IsConnectionRefused(err) || apierrors.IsTooManyRequests(err) {
		a.cancel(err) // A plain list would fail for the same reason.
	}
	return events, err
}

// nextWatch opens the watch that follows a plain list, or a watch that resumes one that has ended.
func (a *attempt) nextWatch(ctx context.Context, options metav1.ListOptions) (watch.Interface, error) {
	resuming := !a.watchOpenedAt.IsZero()
	if resuming {
		if err := a.recordWatchEnd(); err != nil {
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

// recordWatchEnd records that the current watch, if there is one, has ended. It returns errShortWatch if that watch
// was open for less than minHealthyWatch.
func (a *attempt) recordWatchEnd() error {
	if a.watchOpenedAt.IsZero() {
		return nil
	}
	openFor := time.Since(a.watchOpenedAt)
	a.watchOpenedAt = time.Time{}
	if openFor < minHealthyWatch {
		return errShortWatch
	}
	a.hadHealthyWatch = true
	return nil
}

// checkRevision returns an error unless the API server has reached the resourceVersion that a watch is about to
// resume from. It learns the server's current revision from a list of one item.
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
	if isOlder(revision, resumeFrom) {
		return fmt.Errorf("the revision went back from %s to %s, as when etcd is restored", resumeFrom, revision)
	}
	return nil
}
