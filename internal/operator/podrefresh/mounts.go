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
	// onNode selects the pods whose volumes kubelet keeps. Pending ones count: init containers read tokens too.
	onNode   = "spec.nodeName!=,status.phase!=Succeeded,status.phase!=Failed"
	pageSize = 100
)

// mounts knows the pods of the Secrets that it has been asked about, and nothing
// of any other pod, which an informer would keep. The first question about a
// Secret lists its namespace; a watch then keeps the answer current. When the
// watch ends all answers are dropped, and with them those no longer needed.
type mounts struct {
	core       typedcorev1.PodsGetter
	namespaces []string

	mu sync.Mutex
	// known has an entry for each watch that is running, under the namespace that it watches.
	known map[string]answers
}

type answers map[types.NamespacedName]*answer

type answer struct {
	pods   sets.Set[string]
	listed bool
}

func newMounts(core typedcorev1.PodsGetter, namespaces []string) *mounts {
	if len(namespaces) == 0 {
		namespaces = []string{metav1.NamespaceAll}
	}
	return &mounts{core: core, namespaces: namespaces, known: map[string]answers{}}
}

// podsOf may name a pod that has just gone, but misses none that the watch has shown.
func (m *mounts) podsOf(ctx context.Context, secret types.NamespacedName) ([]string, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	known := m.answersFor(secret.Namespace)
	if known[secret] == nil {
		known[secret] = &answer{pods: sets.New[string]()} // Before the list, so that the watch adds what comes during it.
	}
	found := known[secret]
	if !found.listed {
		m.mu.Unlock()
		listed, err := m.list(ctx, secret)
		m.mu.Lock()
		if err != nil {
			return nil, err
		}
		found.pods.Insert(listed...)
		found.listed = true
	}
	return found.pods.UnsortedList(), nil
}

// answersFor returns a throw-away map if no watch would keep it current.
func (m *mounts) answersFor(namespace string) answers {
	for _, scope := range []string{metav1.NamespaceAll, namespace} {
		if known, watching := m.known[scope]; watching {
			return known
		}
	}
	return answers{}
}

func (m *mounts) list(ctx context.Context, secret types.NamespacedName) (names []string, _ error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	for options := (metav1.ListOptions{FieldSelector: onNode, Limit: pageSize}); ; {
		page, err := m.core.Pods(secret.Namespace).List(ctx, options)
		if err != nil {
			return nil, err
		}
		for i := range page.Items {
			if mounted(&page.Items[i]).Has(secret.Name) {
				names = append(names, page.Items[i].Name)
			}
		}
		if options.Continue = page.Continue; options.Continue == "" {
			return names, nil
		}
	}
}

// drop forgets a pod that the list showed after the watch had shown its end.
func (m *mounts) drop(pod types.NamespacedName) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for secret, found := range m.answersFor(pod.Namespace) {
		if secret.Namespace == pod.Namespace {
			found.pods.Delete(pod.Name)
		}
	}
}

func (m *mounts) follow(ctx context.Context) {
	var group sync.WaitGroup
	for _, namespace := range m.namespaces {
		group.Go(func() {
			wait.UntilWithContext(ctx, func(ctx context.Context) {
				if err := m.watch(ctx, namespace); err != nil && ctx.Err() == nil {
					log.FromContext(ctx).Error(err, "Cannot watch pods; --refresh-pods needs the rights in config/components/refresh-pods")
				}
			}, 5*time.Second)
		})
	}
	group.Wait()
}

func (m *mounts) watch(ctx context.Context, namespace string) error {
	// Watching from the present version skips the pods that exist.
	present, err := m.core.Pods(namespace).List(ctx, metav1.ListOptions{Limit: 1})
	if err != nil {
		return err
	}
	events, err := m.core.Pods(namespace).Watch(ctx, metav1.ListOptions{FieldSelector: onNode, ResourceVersion: present.ResourceVersion})
	if err != nil {
		return err
	}
	defer events.Stop()

	known := answers{}
	m.locked(func() { m.known[namespace] = known })
	defer m.locked(func() { delete(m.known, namespace) })
	for event := range events.ResultChan() {
		pod, ok := event.Object.(*corev1.Pod)
		if !ok {
			break // An error, such as a version that is too old.
		}
		m.locked(func() { known.note(pod, event.Type == watch.Deleted) })
	}
	return nil
}

func (m *mounts) locked(change func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change()
}

func (a answers) note(pod *corev1.Pod, gone bool) {
	for name := range mounted(pod) {
		switch found := a[types.NamespacedName{Namespace: pod.Namespace, Name: name}]; {
		case found == nil:
		case gone:
			found.pods.Delete(pod.Name)
		default:
			found.pods.Insert(pod.Name)
		}
	}
}

func mounted(pod *corev1.Pod) sets.Set[string] {
	secrets := sets.New[string]()
	for i := range pod.Spec.Volumes {
		for _, secret := range kubelet.Secrets(&pod.Spec.Volumes[i]) {
			secrets.Insert(secret.Name)
		}
	}
	return secrets
}
