// Package podrefresh implements pod refresh: it changes an annotation on the pods that mount a Secret, which makes
// kubelet update the mounted files at once instead of at its next periodic sync. No container is restarted.
//
// The operator's main function creates the [Refresher] if --refresh-pods is set. Package controllers calls it after
// changing the data of a target whose resource sets spec.refreshPods, and asks it for failures to show in the status.
//
// One refresh consists of several rounds, and each round annotates every pod that mounts the Secret.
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

// roundDelays are the times after a renewal at which the Secret's pods are annotated.
//
// An annotation can reach kubelet before the new Secret does, and kubelet then writes the old token again. Kubelet
// does not report what it wrote, so the only remedy is to annotate repeatedly: soon, in case its watch of the Secret
// is slightly behind, and later, in case it is far behind. The later rounds also retry any request that failed.
var roundDelays = []time.Duration{0, 500 * time.Millisecond, 2500 * time.Millisecond, 15 * time.Second}

// A Refresher annotates the pods that mount a Secret. It has a scheduler of its own, so that a slow request for a pod
// cannot delay a renewal. It is safe for concurrent use.
type Refresher struct {
	// Results is the metric that counts the attempts to annotate a pod, by result. The caller registers it.
	Results *prometheus.CounterVec

	failures failureTracker
	mounts   *mountIndex
	pods     metadata.Getter
	// roundQueue runs the rounds. If a round is queued twice, the queue keeps the earlier time, so renewals in quick
	// succession share their later rounds.
	roundQueue *fairqueue.Queue[round]
	// podQueue annotates one pod for each key. Each round adds its pods to it.
	podQueue *fairqueue.Queue[mount]
}

// A round is one pass that annotates all pods that mount a Secret.
type round struct {
	secret types.NamespacedName
	// number is the round's index in [roundDelays].
	number int
}

// A mount is a Secret and one pod that mounts it.
type mount struct {
	secret types.NamespacedName
	// pod is the pod's name. The pod is in the Secret's namespace.
	pod string
}

// New returns a refresher for the given namespaces, or for all namespaces if none are given.
func New(cluster *rest.Config, namespaces []string, limits fairqueue.Limits) (*Refresher, error) {
	core, err := typedcorev1.NewForConfig(cluster)
	if err != nil {
		return nil, err
	}
	metadataClient, err := metadata.NewForConfig(cluster)
	if err != nil {
		return nil, err
	}
	counterOptions := prometheus.CounterOpts{Name: "sott_pod_refreshes_total", Help: "Attempts to annotate a pod."}
	r := &Refresher{
		Results: prometheus.NewCounterVec(counterOptions, []string{"result"}),
		mounts:  newMountIndex(core, namespaces),
		pods:    metadataClient.Resource(corev1.SchemeGroupVersion.WithResource("pods")),
	}
	scheduler := fairqueue.NewScheduler(limits)
	r.roundQueue = fairqueue.New(fairqueue.Config[round]{
		Scheduler: scheduler,
		Classify:  func(key round) fairqueue.Class { return classOf(key.secret) },
		OnPanic:   func(key round) { r.failures.recordFailure(mount{secret: key.secret}, panicMessage) },
		Sync:      r.queuePods,
	})
	r.podQueue = fairqueue.New(fairqueue.Config[mount]{
		Scheduler: scheduler,
		Classify:  func(key mount) fairqueue.Class { return classOf(key.secret) },
		OnPanic:   func(key mount) { r.failures.recordFailure(key, panicMessage) },
		Sync:      r.annotate,
	})
	return r, nil
}

const panicMessage = "the operator has a bug, which its log shows as a panic"

// classOf returns the class of the jobs of a Secret. There is one group for each namespace.
func classOf(secret types.NamespacedName) fairqueue.Class {
	return fairqueue.Class{Group: fairqueue.Group{Namespace: secret.Namespace, Work: fairqueue.Pods}}
}

// Refresh queues the rounds that annotate the pods of a Secret, and returns without waiting for them.
//
// The function onChange is called whenever the result of [Refresher.Failure] or [Refresher.Confirm] changes for this
// Secret. It must not block or call the Refresher.
func (r *Refresher) Refresh(secret types.NamespacedName, onChange func()) {
	r.failures.track(secret, onChange)
	for number, delay := range roundDelays {
		r.roundQueue.AddAfter(round{secret: secret, number: number}, delay)
	}
}

// Failure returns why some pod that mounts one of the Secrets cannot be annotated, or "" if no such pod is known.
// As a side effect, it queues a retry for each Secret that has failing pods and was not tried within [RetryInterval].
func (r *Refresher) Failure(secrets []types.NamespacedName) string {
	failure, retries := r.failures.poll(secrets)
	for _, secret := range retries {
		r.roundQueue.Add(round{secret: secret, number: 0})
	}
	return failure
}

// Confirm reports whether every pod that mounts one of the Secrets has been tried, and none is failing. As a side
// effect, it calls [Refresher.Refresh] for each Secret that has not been refreshed recently.
func (r *Refresher) Confirm(secrets []types.NamespacedName, onChange func()) bool {
	allConfirmed := true
	for _, secret := range secrets {
		tracked, confirmed := r.failures.lookUp(secret)
		if !tracked {
			r.Refresh(secret, onChange)
		}
		allConfirmed = allConfirmed && confirmed
	}
	return allConfirmed
}

// Start watches pods and runs the queues. It blocks until the context ends.
func (r *Refresher) Start(ctx context.Context) error {
	var group sync.WaitGroup
	group.Go(func() { r.mounts.run(ctx) })
	group.Go(func() { _ = r.roundQueue.Start(ctx) })
	group.Go(func() { _ = r.podQueue.Start(ctx) })
	group.Go(func() { r.failures.expireStates(ctx) })
	group.Wait()
	return nil
}

// queuePods runs one round: it finds the pods that mount the Secret, and adds each to podQueue.
func (r *Refresher) queuePods(ctx context.Context, key round) (requeueAfter time.Duration, _ error) {
	names, err := r.mounts.podsOf(ctx, key.secret)
	if err != nil {
		err = fmt.Errorf("the pods of namespace %s cannot be listed: %w", key.secret.Namespace, err)
		r.reportFailure(ctx, mount{secret: key.secret}, err)
		return 0, err
	}
	r.failures.recordPodList(key.secret, names)
	for _, name := range names {
		r.podQueue.Add(mount{secret: key.secret, pod: name})
	}
	return 0, fairqueue.ErrNothingWritten
}

// annotate sets a pod's refresh annotation to the current time. A pod that no longer exists is not a failure.
func (r *Refresher) annotate(ctx context.Context, key mount) (requeueAfter time.Duration, _ error) {
	pod := types.NamespacedName{Namespace: key.secret.Namespace, Name: key.pod}
	now := time.Now().UTC().Format(time.RFC3339Nano)
	patch := fmt.Appendf(nil, `{"metadata":{"annotations":{%q:%q}}}`, v1alpha1.RefreshedAnnotation, now)
	patchCtx, cancel := context.WithTimeout(ctx, apirequest.Timeout)
	defer cancel()
	api := r.pods.Namespace(pod.Namespace)
	_, err := api.Patch(patchCtx, pod.Name, types.MergePatchType, patch, metav1.PatchOptions{})
	switch {
	case apierrors.IsNotFound(err):
		r.mounts.removePod(pod)
		r.failures.recordSuccess(key)
		return 0, fairqueue.ErrNothingWritten
	case err != nil:
		r.reportFailure(ctx, key, fmt.Errorf("pod %s cannot be annotated: %w", pod, err))
		return 0, err
	}
	r.Results.WithLabelValues("success").Inc()
	r.failures.recordSuccess(key)
	return 0, nil
}

// reportFailure counts and records a failure. It logs the failure only if none of the Secret's pods was failing before.
// The pod's name is empty if listing the pods failed.
func (r *Refresher) reportFailure(ctx context.Context, failed mount, err error) {
	if ctx.Err() != nil {
		return // The operator is stopping.
	}
	r.Results.WithLabelValues("failure").Inc()
	message := problem.Shorten(problem.Scrub(err.Error()), 500)
	isFirst := r.failures.recordFailure(failed, message)
	if isFirst {
		log.FromContext(ctx).Info("Pods may see the new token late", "secret", failed.secret.String(), "cause", message)
	}
}
