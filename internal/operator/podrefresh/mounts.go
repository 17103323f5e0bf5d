package podrefresh

import (
	"context"
	"sync"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/apimachinery/pkg/watch"
	typedcorev1 "k8s.io/client-go/kubernetes/typed/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/sott-operator/sott-operator/internal/core/kubelet"
)

const (
	// activePodSelector is a field selector for the pods whose volumes kubelet keeps up to date: those that are on a
	// node and have not finished. It includes pending pods, because init containers read tokens too.
	activePodSelector = "spec.nodeName!=,status.phase!=Succeeded,status.phase!=Failed"
	// pageSize is the number of pods in one page of a list.
	pageSize = 100
)

// A mountIndex finds the pods that mount a Secret. To save memory it keeps only the names of pods, and only for the
// Secrets that have been looked up, whereas an informer would keep every pod.
//
// The first lookup of a Secret lists the pods in its namespace. A watch then keeps the result up to date. When the
// watch ends, all of its results are dropped, which also removes those of Secrets that are no longer looked up.
type mountIndex struct {
	core typedcorev1.PodsGetter
	// namespaces are the namespaces to watch, or only [metav1.NamespaceAll].
	namespaces []string

	mu sync.Mutex
	// byWatch has the results that each open watch keeps up to date, under the namespace of that watch.
	byWatch map[string]podsBySecret
}

// podsBySecret has the pods of each Secret that has been looked up.
type podsBySecret map[types.NamespacedName]*mountingPods

// mountingPods are the pods that mount one Secret.
type mountingPods struct {
	names sets.Set[string]
	// listed is true once a list has succeeded. Until then, names has only the pods that the watch has reported.
	listed bool
}

func newMountIndex(core typedcorev1.PodsGetter, namespaces []string) *mountIndex {
	if len(namespaces) == 0 {
		namespaces = []string{metav1.NamespaceAll}
	}
	return &mountIndex{core: core, namespaces: namespaces, byWatch: map[string]podsBySecret{}}
}

// podsOf returns the names of the pods that mount a Secret. The result may include a pod that has just been deleted,
// but it includes every pod that the watch has reported.
func (m *mountIndex) podsOf(ctx context.Context, secret types.NamespacedName) ([]string, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	results := m.resultsFor(secret.Namespace)
	if results[secret] == nil {
		// Add the entry before listing, so that the watch records the pods that appear during the list.
		results[secret] = &mountingPods{names: sets.New[string]()}
	}
	pods := results[secret]
	if !pods.listed {
		m.mu.Unlock() // The watch and other lookups must not wait for the list.
		names, err := m.list(ctx, secret)
		m.mu.Lock()
		if err != nil {
			return nil, err
		}
		pods.names.Insert(names...)
		pods.listed = true
	}
	return pods.names.UnsortedList(), nil
}

// resultsFor returns the results of the watch that covers a namespace. If no such watch is open, it returns a new map
// that is not stored, because nothing would keep it up to date. The caller must hold the lock.
func (m *mountIndex) resultsFor(namespace string) podsBySecret {
	for _, watched := range []string{metav1.NamespaceAll, namespace} {
		if results, watching := m.byWatch[watched]; watching {
			return results
		}
	}
	return podsBySecret{}
}

// list asks the API server for the names of the active pods that mount a Secret, one page at a time.
func (m *mountIndex) list(ctx context.Context, secret types.NamespacedName) (names []string, _ error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	options := metav1.ListOptions{FieldSelector: activePodSelector, Limit: pageSize}
	for {
		page, err := m.core.Pods(secret.Namespace).List(ctx, options)
		if err != nil {
			return nil, err
		}
		for i := range page.Items {
			if mountedSecrets(&page.Items[i]).Has(secret.Name) {
				names = append(names, page.Items[i].Name)
			}
		}
		if page.Continue == "" {
			return names, nil
		}
		options.Continue = page.Continue
	}
}

// removePod removes a pod that turned out not to exist. Such a pod stays in the index if the watch reported its
// deletion while a list that still included it was in flight.
func (m *mountIndex) removePod(pod types.NamespacedName) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for secret, pods := range m.resultsFor(pod.Namespace) {
		if secret.Namespace == pod.Namespace {
			pods.names.Delete(pod.Name)
		}
	}
}

// run keeps a watch open in each namespace until the context ends. A watch that ends is opened again after a pause.
func (m *mountIndex) run(ctx context.Context) {
	var group sync.WaitGroup
	for _, namespace := range m.namespaces {
		watchOnce := func(ctx context.Context) {
			err := m.watch(ctx, namespace)
			if err != nil && ctx.Err() == nil {
				log.FromContext(ctx).Error(err,
					"Cannot watch pods; --refresh-pods needs the rights in config/components/refresh-pods")
			}
		}
		group.Go(func() { wait.UntilWithContext(ctx, watchOnce, 5*time.Second) })
	}
	group.Wait()
}

// watch applies the pod events of a namespace to the index until the watch ends, and then drops the watch's results.
func (m *mountIndex) watch(ctx context.Context, namespace string) error {
	// This list only fetches the current resourceVersion. A watch from that version sends no events for existing pods.
	page, err := m.core.Pods(namespace).List(ctx, metav1.ListOptions{Limit: 1})
	if err != nil {
		return err
	}
	options := metav1.ListOptions{FieldSelector: activePodSelector, ResourceVersion: page.ResourceVersion}
	events, err := m.core.Pods(namespace).Watch(ctx, options)
	if err != nil {
		return err
	}
	defer events.Stop()

	results := podsBySecret{}
	m.withLock(func() { m.byWatch[namespace] = results })
	defer m.withLock(func() { delete(m.byWatch, namespace) })
	for event := range events.ResultChan() {
		pod, ok := event.Object.(*corev1.Pod)
		if !ok {
			break // The event is an error, for example that the resourceVersion is too old.
		}
		m.withLock(func() { results.applyEvent(pod, event.Type == watch.Deleted) })
	}
	return nil
}

func (m *mountIndex) withLock(change func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change()
}

// applyEvent adds a pod to the entries of the Secrets that it mounts, or removes it from them if it was deleted.
func (p podsBySecret) applyEvent(pod *corev1.Pod, deleted bool) {
	for name := range mountedSecrets(pod) {
		pods := p[types.NamespacedName{Namespace: pod.Namespace, Name: name}]
		if pods == nil {
			continue // This Secret has not been looked up.
		}
		if deleted {
			pods.names.Delete(pod.Name)
		} else {
			pods.names.Insert(pod.Name)
		}
	}
}

// mountedSecrets returns the names of the Secrets in a pod's volumes.
func mountedSecrets(pod *corev1.Pod) sets.Set[string] {
	secrets := sets.New[string]()
	for i := range pod.Spec.Volumes {
		for _, secret := range kubelet.Secrets(&pod.Spec.Volumes[i]) {
			secrets.Insert(secret.Name)
		}
	}
	return secrets
}
