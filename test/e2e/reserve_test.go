//go:build e2e

package e2e

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/yaml"

	"github.com/sott-operator/sott-operator/test/testbed"
)

func kubectl(t *testing.T, args ...string) string {
	t.Helper()
	out, err := cluster.Kubectl(t.Context(), "", args...)
	must(t, err)
	return out
}

func stopOperator(t *testing.T) {
	t.Helper()
	kubectl(t, "scale", "deployment/sott-operator", "-n", "sott-system", "--replicas=0")
	kubectl(t, "wait", "pods", "--all", "-n", "sott-system", "--for=delete", "--timeout=1m")
}

// namespaceWithReserve creates a namespace and returns its name. Its Secret "signup" has a one-hour reserve of
// ten-second tokens, and no pod refresh.
func namespaceWithReserve(t *testing.T) string {
	t.Helper()
	namespace := newNamespace(t)
	resource := testbed.SottToken(namespace, "signup", 10*time.Second)
	resource.Spec.Reserve = &metav1.Duration{Duration: time.Hour}
	must(t, cluster.Client.Create(t.Context(), testbed.Credentials(namespace)))
	must(t, cluster.Client.Create(t.Context(), resource))
	kubectl(t, "wait", "sott/signup", "-n", namespace, "--for=condition=Ready", "--timeout=1m")
	return namespace
}

// sampleWithReader returns a Deployment from config/samples, with its app replaced by test/e2e/reader.
func sampleWithReader(t *testing.T, file string) *appsv1.Deployment {
	t.Helper()
	var sample appsv1.Deployment
	text, err := os.ReadFile(filepath.Join(testbed.Root(), "config/samples", file))
	must(t, err)
	must(t, yaml.UnmarshalStrict(text, &sample))
	app := &sample.Spec.Template.Spec.Containers[0]
	app.Name = "reader"
	app.Command = []string{"reader"}
	app.Args = nil
	app.VolumeMounts[0].MountPath = "/sott"
	return &sample
}

// startAgentReader starts a reader in the pod of the sample that declares the agent sidecar itself.
func startAgentReader(t *testing.T, change func(*corev1.PodSpec)) *readers {
	t.Helper()
	sample := sampleWithReader(t, "workload-agent.yaml")
	pod := &corev1.Pod{
		ObjectMeta: metav1.ObjectMeta{Namespace: namespaceWithReserve(t), Name: "reader"},
		Spec:       sample.Spec.Template.Spec,
	}
	pod.Spec.SecurityContext.RunAsUser = new(int64(65534)) // A test may add containers whose image has no user.
	change(&pod.Spec)
	must(t, testbed.Until(t.Context(), time.Minute, func() error { return cluster.Client.Create(t.Context(), pod) }))
	kubectl(t, "wait", "pod/reader", "-n", pod.Namespace, "--for=condition=Ready", "--timeout=2m")
	return &readers{T: t, namespace: pod.Namespace, pods: 1}
}

func (r *readers) wantNoneExpired(when string) {
	r.Helper()
	found := r.findings()
	r.Logf("%s: %v, over %d tokens", when, found, found.tokens)
	if found.leastLife <= 0 || found.tokens == 0 {
		r.Error("a read was expired")
	}
}

func TestThroughTheAgentNoReadIsExpired(t *testing.T) {
	t.Parallel()
	t.Run("in the sample, at the restricted level", func(t *testing.T) {
		t.Parallel()
		namespace := namespaceWithReserve(t)
		restrict(t, namespace)
		kubectl(t, "apply", "-n", namespace, "-f", "config/samples/workload-agent.yaml")
		awaitSampleTokens(t, namespace)
	})
	t.Run("after slow init containers", func(t *testing.T) {
		t.Parallel()
		r := startAgentReader(t, func(spec *corev1.PodSpec) {
			slow := func(name string) []corev1.Container {
				return []corev1.Container{{Name: name, Image: "busybox:1.37", Command: []string{"sleep", "20"}}}
			}
			spec.InitContainers = slices.Concat(slow("before"), spec.InitContainers, slow("after"))
		})
		time.Sleep(time.Second)
		r.wantNoneExpired("at the first read")
	})
	t.Run("during termination", func(t *testing.T) {
		t.Parallel()
		longGrace := func(spec *corev1.PodSpec) { spec.TerminationGracePeriodSeconds = new(int64(70)) }
		labelled := deployLabelledReader(t, restrictedNamespaceWithReserve(t), longGrace)
		r := startAgentReader(t, longGrace)
		labelled.awaitRollout()
		kubectl(t, "delete", "deployments", "--all", "-n", labelled.namespace, "--wait=false")
		kubectl(t, "delete", "pods", "--all", "-n", labelled.namespace, "--wait=false")
		pod := &corev1.Pod{ObjectMeta: metav1.ObjectMeta{Namespace: r.namespace, Name: "reader"}}
		must(t, cluster.Client.Delete(t.Context(), pod))
		time.Sleep(time.Minute)
		r.wantNoneExpired("60s into termination")
		labelled.wantNoneExpired("with only the label, 60s into termination")
	})
	t.Run("in a labelled Job, which completes", func(t *testing.T) {
		t.Parallel()
		wantLabelledJobsToComplete(t)
	})
}

// The operator, the API server and etcd are stopped, and during that outage one pod's agent and app are killed in turn.
// Pods with an agent must keep reading valid tokens. A pod without one is the control, and must read expired tokens.
func TestAReserveOutlastsTheControlPlane(t *testing.T) {
	labelled := deployLabelledReader(t, restrictedNamespaceWithReserve(t), func(*corev1.PodSpec) {})
	lateNamespace := restrictedNamespaceWithReserve(t)
	withAgent := startAgentReader(t, func(*corev1.PodSpec) {})
	withoutAgent := startReaders(t, namespaceWithReserve(t), 1)
	var pod corev1.Pod
	key := client.ObjectKey{Namespace: withAgent.namespace, Name: "reader"}
	must(t, cluster.Client.Get(t.Context(), key, &pod))

	labelled.awaitRollout()

	stopOperator(t)
	late := deployLabelledReader(t, lateNamespace, func(*corev1.PodSpec) {})
	late.awaitRollout()
	must(t, errors.Join(cluster.APIServer().Stop(), cluster.Etcd().Stop()))
	third := time.Duration(byForm(1, 15)) * time.Minute / 3
	agentAndApp := []corev1.ContainerStatus{pod.Status.InitContainerStatuses[0], pod.Status.ContainerStatuses[0]}
	for _, container := range agentAndApp {
		time.Sleep(third)
		id := strings.TrimPrefix(container.ContainerID, "containerd://")
		_, err := cluster.Run(t.Context(), "", "ctr", "--address", socket, "--namespace", "k8s.io",
			"tasks", "kill", "--signal=SIGKILL", id)
		must(t, err)
	}
	time.Sleep(third)
	withAgent.wantNoneExpired(fmt.Sprintf("through the agent, after %v with no control plane", 3*third))
	labelled.wantNoneExpired("with only the label")
	late.wantNoneExpired("with only the label, and started while the operator was down")
	if found := withoutAgent.findings(); found.leastLife > -2*third {
		t.Errorf("a pod with no agent fared too well for this to show anything: %v", found)
	} else {
		t.Logf("with no agent: %v", found)
	}

	must(t, errors.Join(cluster.Etcd().Start(), cluster.APIServer().Start()))
	must(t, testbed.Until(t.Context(), 2*time.Minute, func() error {
		if err := cluster.Client.Get(t.Context(), key, &pod); err != nil {
			return err
		}
		agent := pod.Status.InitContainerStatuses[0].RestartCount
		app := pod.Status.ContainerStatuses[0].RestartCount
		if agent != 1 || app != 1 {
			return fmt.Errorf("the agent was restarted %d times, and the app %d", agent, app)
		}
		return nil
	}))
	kubectl(t, "scale", "deployment/sott-operator", "-n", "sott-system", "--replicas=2")
	kubectl(t, "wait", "deployment/sott-operator", "-n", "sott-system",
		"--for=jsonpath={.status.readyReplicas}=2", "--timeout=3m")
}
