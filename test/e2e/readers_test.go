//go:build e2e

package e2e

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// readers are the pods of one namespace that read the Secret "signup".
type readers struct {
	*testing.T
	namespace string
	pods      int

	mu sync.Mutex
	// written is when a watch first showed each token.
	written map[string]time.Time
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newNamespace creates a namespace that accepts targets from every other one, and deletes it when the test ends.
func newNamespace(t *testing.T) string {
	t.Helper()
	namespace := &corev1.Namespace{ObjectMeta: metav1.ObjectMeta{
		GenerateName: "e2e-",
		Annotations:  map[string]string{v1alpha1.AcceptFromAnnotation: "*"},
	}}
	must(t, cluster.Client.Create(t.Context(), namespace))
	t.Cleanup(func() {
		_, err := cluster.Kubectl(context.Background(), "", "delete", "namespace", namespace.Name, "--wait=false")
		must(t, err)
	})
	return namespace.Name
}

// createResourceFor creates a resource whose target is the Secret "signup" in the given namespace. The resource itself
// is in a new namespace, which is returned.
func createResourceFor(t *testing.T, namespace string, validity time.Duration, refreshPods bool) (home string) {
	t.Helper()
	home = newNamespace(t)
	credentials := testbed.Credentials(home)
	credentials.Annotations = map[string]string{v1alpha1.ExportToAnnotation: namespace}
	resource := testbed.SottToken(home, "signup", validity, v1alpha1.Target{Namespace: namespace})
	resource.Spec.RefreshPods = refreshPods
	must(t, cluster.Client.Create(t.Context(), credentials))
	must(t, cluster.Client.Create(t.Context(), resource))
	return home
}

// startReaders starts reader pods that have no agent, half with a secret volume and half with a projected one.
// It waits until all are Ready, and then watches the Secret for renewals.
func startReaders(t *testing.T, namespace string, pods int) *readers {
	t.Helper()
	r := &readers{T: t, namespace: namespace, pods: pods, written: map[string]time.Time{}}
	for i := range pods {
		source := corev1.VolumeSource{Secret: &corev1.SecretVolumeSource{SecretName: "signup"}}
		if i%2 == 1 {
			projection := &corev1.SecretProjection{LocalObjectReference: corev1.LocalObjectReference{Name: "signup"}}
			sources := []corev1.VolumeProjection{{Secret: projection}}
			source = corev1.VolumeSource{Projected: &corev1.ProjectedVolumeSource{Sources: sources}}
		}
		pod := &corev1.Pod{
			ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: fmt.Sprint("reader-", i)},
			Spec: corev1.PodSpec{
				RestartPolicy:                 corev1.RestartPolicyNever,
				TerminationGracePeriodSeconds: new(int64(1)),
				Volumes:                       []corev1.Volume{{Name: "sott", VolumeSource: source}},
				Containers: []corev1.Container{{
					Name:         "reader",
					Image:        "busybox:1.37",
					Command:      []string{"reader"},
					VolumeMounts: []corev1.VolumeMount{{Name: "sott", MountPath: "/sott"}},
				}},
			},
		}
		// Retry, because the namespace's service account may not exist yet.
		create := func() error { return cluster.Client.Create(t.Context(), pod) }
		must(t, testbed.Until(t.Context(), time.Minute, create))
	}
	_, err := cluster.Kubectl(t.Context(), "",
		"wait", "--for=condition=Ready", "pods", "--all", "-n", namespace, "--timeout=2m")
	must(t, err)

	var present corev1.SecretList
	must(t, cluster.Client.List(t.Context(), &present, client.InNamespace(namespace)))
	afterList := &client.ListOptions{Raw: &metav1.ListOptions{ResourceVersion: present.ResourceVersion}}
	versions, err := cluster.Client.Watch(t.Context(), &present, client.InNamespace(namespace), afterList)
	must(t, err)
	go func() {
		for event := range versions.ResultChan() {
			if secret, ok := event.Object.(*corev1.Secret); ok {
				r.mu.Lock()
				r.written[string(secret.Data["token"])] = time.Now()
				r.mu.Unlock()
			}
		}
	}()
	return r
}

// awaitRenewals waits until n tokens have been written to the Secret since the pods became Ready.
func (r *readers) awaitRenewals(n int, timeout time.Duration) {
	r.Helper()
	must(r.T, testbed.Until(r.Context(), timeout, func() error {
		r.mu.Lock()
		defer r.mu.Unlock()
		if len(r.written) < n {
			return fmt.Errorf("%d of %d renewals", len(r.written), n)
		}
		return nil
	}))
}

// findings summarizes the tokens that a set of readers has read.
type findings struct {
	// leastLife is the shortest life that any token had left while a pod could read it. It is negative if a pod could
	// read an expired token.
	leastLife time.Duration
	// lags has the delay from the write of the Secret to the change of the file, for each pod and each renewal that
	// reached the pod.
	lags []time.Duration
	// tokens is the number of tokens that each pod read, added up over the pods.
	tokens int
}

func (f findings) String() string {
	text := fmt.Sprintf("least life left %v", f.leastLife.Round(100*time.Millisecond))
	if len(f.lags) > 0 {
		text += fmt.Sprintf("; lag of %d file changes: median %v, 99th percentile %v, most %v",
			len(f.lags), testbed.Quantile(f.lags, .5), testbed.Quantile(f.lags, .99), testbed.Quantile(f.lags, 1))
	}
	return text
}

// findings decrypts every token in the pods' logs. A token counts as readable until the time of the first line that
// shows the next token.
func (r *readers) findings() findings {
	r.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	logs, err := filepath.Glob(filepath.Join(podLogs, r.namespace+"_*", "reader", "*.log"))
	if err != nil || len(logs) < r.pods {
		r.Fatalf("the logs are %v: %v", logs, err)
	}
	found := findings{leastLife: time.Hour}
	for i, path := range logs {
		asked := time.Now()
		text, err := os.ReadFile(path)
		must(r.T, err)
		var previous string
		var at time.Time
		completeLines := string(text[:strings.LastIndexByte(string(text), '\n')+1])
		for line := range strings.Lines(completeLines) {
			// The fields are containerd's time, stream and flag, and then the reader's time and token.
			fields := strings.Fields(line)
			nanoseconds, err := strconv.ParseInt(fields[3], 10, 64)
			must(r.T, err)
			token := fields[4]
			at = time.Unix(0, nanoseconds)
			claims, err := testbed.Minter().Read(cmp.Or(previous, token))
			must(r.T, err)
			found.leastLife = min(found.leastLife, claims.ExpiresAt.Sub(at))
			if written, seen := r.written[token]; seen && previous != "" && token != previous {
				found.lags = append(found.lags, at.Sub(written))
			}
			if token != previous {
				found.tokens++
			}
			previous = token
		}
		// A container that was restarted has a further log in the same folder. Only its last log must be recent.
		restarted := i+1 < len(logs) && filepath.Dir(logs[i+1]) == filepath.Dir(path)
		if !restarted && asked.Sub(at) > 10*time.Second {
			r.Fatalf("%s stopped reading at %v", path, at)
		}
	}
	return found
}
