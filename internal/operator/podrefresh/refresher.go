// Package podrefresh makes kubelet rewrite a mounted Secret at once, by changing an annotation on the pods
// that mount it. Nothing is restarted. The reconciler calls it after it has changed a target's data.
package podrefresh

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	typedcorev1 "k8s.io/client-go/kubernetes/typed/core/v1"
	"k8s.io/client-go/metadata"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/apirequest"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/operator/fairqueue"
)

// rounds are the times after a renewal at which its pods are annotated.
//
// An annotation can reach kubelet before the Secret does, and kubelet then
// writes the old token again. It tells no one what it wrote, so the only cure
// is to repeat: soon for a watch that is a little behind, later for one that is
// far behind. The repeats are also the retries for a request that failed.
var rounds = []time.Duration{0, 500 * time.Millisecond, 2500 * time.Millisecond, 15 * time.Second}

// A Refresher has a scheduler of its own, so that no pod can delay a renewal.
type Refresher struct {
	// Results counts annotations by result.
	Results *prometheus.CounterVec

	failures failures
	mounts   *mounts
	pods     metadata.Getter
	// roundQueue keeps the earlier of two times for one round, so renewals in quick succession share their late rounds.
	roundQueue *fairqueue.Queue[round]
	podQueue   *fairqueue.Queue[mount]
}

// A round is one of the times at which all pods of a Secret are annotated. Number is its index in [rounds].
type round struct {
	secret types.NamespacedName
	number int
}

// A mount is one pod that mounts a Secret.
type mount struct {
	secret types.NamespacedName
	pod    string
}

// New returns a refresher for these namespaces, or for all. It sends concurrency requests at a time.
func New(cluster *rest.Config, namespaces []string, concurrency int) (*Refresher, error) {
	core, err := typedcorev1.NewForConfig(cluster)
	if err != nil {
		return nil, err
	}
	bare, err := metadata.NewForConfig(cluster)
	if err != nil {
		return nil, err
	}
	counted := prometheus.CounterOpts{Name: "sott_pod_refreshes_total", Help: "Attempts to annotate a pod."}
	r := &Refresher{
		Results: prometheus.NewCounterVec(counted, []string{"result"}),
		mounts:  newMounts(core, namespaces),
		pods:    bare.Resource(corev1.SchemeGroupVersion.WithResource("pods")),
	}
	scheduler := fairqueue.NewScheduler(concurrency)
	r.roundQueue = fairqueue.New(fairqueue.Config[round]{
		Scheduler: scheduler,
		Place:     func(next round) (fairqueue.Group, time.Time) { return groupOf(next.secret), time.Time{} },
		Sync:      r.queuePods,
	})
	r.podQueue = fairqueue.New(fairqueue.Config[mount]{
		Scheduler: scheduler,
		Place:     func(next mount) (fairqueue.Group, time.Time) { return groupOf(next.secret), time.Time{} },
		Sync:      r.annotate,
	})
	return r, nil
}

func groupOf(secret types.NamespacedName) fairqueue.Group {
	return fairqueue.Group{Namespace: secret.Namespace, Work: fairqueue.Pods}
}

// Refresh has the pods that mount a Secret annotated. It does not wait.
// Changed is called whenever the result of [Refresher.Failure] changes for this Secret.
func (r *Refresher) Refresh(secret types.NamespacedName, changed func()) {
	r.failures.follow(secret, changed)
	for number, delay := range rounds {
		r.roundQueue.AddAfter(round{secret, number}, delay)
	}
}

// Failure says why the pods of some of a resource's Secrets cannot be annotated, or is empty.
// Asking also has them tried again now and then.
func (r *Refresher) Failure(secrets []types.NamespacedName) string {
	failure, retries := r.failures.among(secrets)
	for _, secret := range retries {
		r.roundQueue.Add(round{secret, 0})
	}
	return failure
}

// Confirm reports whether all pods of these Secrets are known to take the annotation.
// It starts a refresh for each Secret that has had none.
func (r *Refresher) Confirm(secrets []types.NamespacedName, changed func()) bool {
	all := true
	for _, secret := range secrets {
		followed, confirmed := r.failures.confirmed(secret)
		if !followed {
			r.Refresh(secret, changed)
		}
		all = all && confirmed
	}
	return all
}

// Start works until the context ends.
func (r *Refresher) Start(ctx context.Context) error {
	var group sync.WaitGroup
	group.Go(func() { r.mounts.follow(ctx) })
	group.Go(func() { _ = r.roundQueue.Start(ctx) })
	group.Go(func() { _ = r.podQueue.Start(ctx) })
	group.Go(func() { r.failures.sweep(ctx) })
	group.Wait()
	return nil
}

func (r *Refresher) queuePods(ctx context.Context, next round) (requeueAfter time.Duration, _ error) {
	names, err := r.mounts.podsOf(ctx, next.secret)
	if err != nil {
		err = fmt.Errorf("the pods of namespace %s cannot be listed: %w", next.secret.Namespace, err)
		r.fail(ctx, mount{secret: next.secret}, err)
		return 0, err
	}
	r.failures.noteListing(next.secret, names)
	for _, name := range names {
		r.podQueue.Add(mount{next.secret, name})
	}
	return 0, nil
}

func (r *Refresher) annotate(ctx context.Context, next mount) (requeueAfter time.Duration, _ error) {
	pod := types.NamespacedName{Namespace: next.secret.Namespace, Name: next.pod}
	now := time.Now().UTC().Format(time.RFC3339Nano)
	patch := fmt.Appendf(nil, `{"metadata":{"annotations":{%q:%q}}}`, v1alpha1.RefreshedAnnotation, now)
	patching, cancel := context.WithTimeout(ctx, apirequest.Timeout)
	defer cancel()
	api := r.pods.Namespace(pod.Namespace)
	_, err := api.Patch(patching, pod.Name, types.MergePatchType, patch, metav1.PatchOptions{})
	switch {
	case apierrors.IsNotFound(err):
		r.mounts.drop(pod)
	case err != nil:
		r.fail(ctx, next, fmt.Errorf("pod %s cannot be annotated: %w", pod, err))
		return 0, err
	default:
		r.Results.WithLabelValues("success").Inc()
	}
	r.failures.succeed(next)
	return 0, nil
}

func (r *Refresher) fail(ctx context.Context, failed mount, err error) {
	if ctx.Err() != nil {
		return // The operator is stopping.
	}
	r.Results.WithLabelValues("failure").Inc()
	message := problem.Shorten(problem.Scrub(err.Error()), 500)
	isNews := r.failures.fail(failed, message)
	if isNews {
		log.FromContext(ctx).Info("Pods may see the new token late", "secret", failed.secret.String(), "cause", message)
	}
}
