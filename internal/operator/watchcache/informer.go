package watchcache

import (
	"context"
	"errors"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/util/wait"
	toolscache "k8s.io/client-go/tools/cache"
	"sigs.k8s.io/controller-runtime/pkg/log"
)

func newInformer(source toolscache.ListerWatcher, example runtime.Object, resync time.Duration, indexers toolscache.Indexers) toolscache.SharedIndexInformer {
	plain := toolscache.ToListerWatcherWithContext(source)
	return toolscache.NewSharedIndexInformer(&toolscache.ListWatch{
		ListWithContextFunc:  persistent(plain.ListWithContext),
		WatchFuncWithContext: persistent(plain.WatchWithContext),
	}, example, resync, indexers)
}

type request[T any] = func(context.Context, metav1.ListOptions) (T, error)

// persistent asks an API server that is away again every second or two. An
// informer's own back-off grows to a minute, which would come out of the margin.
func persistent[T any](send request[T]) request[T] {
	return func(ctx context.Context, options metav1.ListOptions) (T, error) {
		for attempt := 0; ; attempt++ {
			result, err := send(ctx, options)
			var answer apierrors.APIStatus
			if err == nil || ctx.Err() != nil || errors.As(err, &answer) && !apierrors.IsServiceUnavailable(err) {
				return result, err
			}
			if attempt%30 == 0 {
				log.FromContext(ctx).Error(err, "Waiting for the API server")
			}
			select {
			case <-time.After(wait.Jitter(time.Second, 1)):
			case <-ctx.Done():
			}
		}
	}
}
