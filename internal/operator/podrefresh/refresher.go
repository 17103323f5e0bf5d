// Package podrefresh makes kubelet rewrite a mounted Secret at once, by changing
// an annotation on the pods that mount it. Nothing is restarted.
package podrefresh

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sync/errgroup"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	typedcorev1 "k8s.io/client-go/kubernetes/typed/core/v1"
	"k8s.io/client-go/metadata"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/util/workqueue"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/problem"
)

// rounds are the times after a renewal at which its pods are annotated.
//
// An annotation can reach kubelet before the Secret does, and kubelet then
// writes the old token again. It tells no one what it wrote, so the only cure
// is to repeat: soon for a watch that is a little behind, later for one that is
// far behind. The repeats are also the retries for a request that failed.
var rounds = []time.Duration{0, 500 * time.Millisecond, 2500 * time.Millisecond, 15 * time.Second}

const (
	// Each of the workers annotates this many pods of one Secret at a time.
	workers, podsAtATime = 8, 8
	requestTimeout       = 10 * time.Second
)

// A Refresher works apart from the reconciler, so that no pod can delay a renewal.
type Refresher struct {
	// Results counts annotations by result.
	Results *prometheus.CounterVec

	failures failures
	mounts   *mounts
	pods     metadata.Getter
	// queue keeps the earlier of two times for one round, so renewals in quick succession share their late rounds.
	queue workqueue.TypedDelayingInterface[round]
}

type round struct {
	secret types.NamespacedName
	number int
}

// New returns a refresher for these namespaces, or for all.
func New(cluster *rest.Config, namespaces []string) (*Refresher, error) {
	core, err := typedcorev1.NewForConfig(cluster)
	if err != nil {
		return nil, err
	}
	bare, err := metadata.NewForConfig(cluster)
	if err != nil {
		return nil, err
	}
	return &Refresher{
		Results: prometheus.NewCounterVec(prometheus.CounterOpts{Name: "sott_pod_refreshes_total", Help: "Attempts to annotate a pod."}, []string{"result"}),
		mounts:  newMounts(core, namespaces),
		pods:    bare.Resource(corev1.SchemeGroupVersion.WithResource("pods")),
		queue:   workqueue.NewTypedDelayingQueue[round](),
	}, nil
}

// Refresh has the pods that mount a Secret annotated. It does not wait. Wake is called if [Refresher.Failure] changes.
func (r *Refresher) Refresh(secret types.NamespacedName, wake func()) {
	r.failures.follow(secret, wake)
	for number, delay := range rounds {
		r.queue.AddAfter(round{secret, number}, delay)
	}
}

// Failure says why the pods of some of a resource's Secrets cannot be annotated, or is empty. Asking also has them tried again now and then.
func (r *Refresher) Failure(isTarget func(types.NamespacedName) bool) string {
	failure, retries := r.failures.among(isTarget)
	for _, secret := range retries {
		r.queue.Add(round{secret, len(rounds) - 1})
	}
	return failure
}

// Start works until the context ends. A manager runs it on the leader only.
func (r *Refresher) Start(ctx context.Context) error {
	var group sync.WaitGroup
	group.Go(func() { r.mounts.follow(ctx) })
	for range workers {
		group.Go(func() {
			for next, closed := r.queue.Get(); !closed; next, closed = r.queue.Get() {
				failure := ""
				if err := r.annotate(ctx, next); err != nil && ctx.Err() == nil {
					failure = problem.Shorten(problem.Scrub(err.Error()), 500)
					log.FromContext(ctx).Info("Pods may see the new token late", "secret", next.secret, "cause", failure)
				}
				r.failures.note(next.secret, failure, next.number == len(rounds)-1)
				r.queue.Done(next)
			}
		})
	}
	<-ctx.Done()
	r.queue.ShutDown()
	group.Wait()
	return nil
}

func (r *Refresher) annotate(ctx context.Context, next round) error {
	names, err := r.mounts.podsOf(ctx, next.secret)
	if err != nil {
		r.Results.WithLabelValues("failure").Inc()
		return fmt.Errorf("the pods of namespace %s cannot be listed: %w", next.secret.Namespace, err)
	}
	patch := fmt.Appendf(nil, `{"metadata":{"annotations":{%q:%q}}}`, v1alpha1.RefreshedAnnotation, time.Now().UTC().Format(time.RFC3339Nano))
	var group errgroup.Group
	group.SetLimit(podsAtATime)
	for _, name := range names {
		group.Go(func() error {
			return r.patch(ctx, types.NamespacedName{Namespace: next.secret.Namespace, Name: name}, patch)
		})
	}
	return group.Wait()
}

func (r *Refresher) patch(ctx context.Context, pod types.NamespacedName, patch []byte) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	switch _, err := r.pods.Namespace(pod.Namespace).Patch(ctx, pod.Name, types.MergePatchType, patch, metav1.PatchOptions{}); {
	case apierrors.IsNotFound(err):
		r.mounts.drop(pod)
	case err != nil:
		r.Results.WithLabelValues("failure").Inc()
		return fmt.Errorf("pod %s cannot be annotated: %w", pod, err)
	default:
		r.Results.WithLabelValues("success").Inc()
	}
	return nil
}
