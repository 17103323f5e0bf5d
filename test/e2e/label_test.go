//go:build e2e

package e2e

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	batchv1 "k8s.io/api/batch/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/test/testbed"
)

// restrict enforces the restricted Pod Security level in a namespace, and adds a quota that admits only pods with
// requests and limits.
func restrict(t *testing.T, namespace string) {
	t.Helper()
	kubectl(t, "label", "namespace", namespace, "pod-security.kubernetes.io/enforce=restricted")
	kubectl(t, "create", "quota", "compute", "-n", namespace,
		"--hard=requests.cpu=1,requests.memory=1Gi,limits.cpu=1,limits.memory=1Gi")
	// A quota has no effect until its status is written.
	kubectl(t, "wait", "quota/compute", "-n", namespace, `--for=jsonpath={.status.hard.limits\.cpu}=1`, "--timeout=1m")
}

func restrictedNamespaceWithReserve(t *testing.T) string {
	t.Helper()
	namespace := namespaceWithReserve(t)
	restrict(t, namespace)
	return namespace
}

// deployLabelledReader deploys a reader from the sample that gets its agent from the admission policy, by a label.
// It does not wait for the pod.
func deployLabelledReader(t *testing.T, namespace string, change func(*corev1.PodSpec)) *readers {
	t.Helper()
	sample := sampleWithReader(t, "workload-label.yaml")
	sample.Namespace = namespace
	sample.Name = "reader"
	change(&sample.Spec.Template.Spec)
	must(t, cluster.Client.Create(t.Context(), sample))
	return &readers{T: t, namespace: namespace, pods: 1}
}

// awaitRollout waits until the Deployment of deployLabelledReader runs.
func (r *readers) awaitRollout() {
	r.Helper()
	_, err := cluster.Kubectl(r.Context(), "", "rollout", "status", "deploy/reader", "-n", r.namespace, "--timeout=2m")
	if err != nil {
		r.Fatal(err, kubectl(r.T, "describe", "replicasets,pods", "-n", r.namespace))
	}
}

// wantLabelledJobsToComplete runs Jobs whose app succeeds if it can read the token and cannot see the reserve.
// The Jobs differ in the volume's mode and the app's user, which decide the user that the agent must run as.
func wantLabelledJobsToComplete(t *testing.T) {
	namespace := namespaceWithReserve(t)
	for _, c := range []struct {
		name string
		mode int32
		// pod is the pod's security context, and appUser the app's own user.
		pod     corev1.PodSecurityContext
		appUser int64
	}{
		{"root-0400", 0o400, corev1.PodSecurityContext{}, 0},
		{"root-group-0440", 0o440, corev1.PodSecurityContext{}, 0},
		{"fs-group-0400", 0o400, corev1.PodSecurityContext{FSGroup: new(int64(7))}, 1000},
		{"root-pod-0644", 0o644, corev1.PodSecurityContext{RunAsUser: new(int64(0))}, 1000},
	} {
		template := sampleWithReader(t, "workload-label.yaml").Spec.Template
		template.Spec.RestartPolicy = corev1.RestartPolicyNever
		template.Spec.SecurityContext = &c.pod
		template.Spec.Volumes[0].Secret.DefaultMode = &c.mode
		app := &template.Spec.Containers[0]
		app.SecurityContext.RunAsUser = &c.appUser
		app.Command = []string{"sh", "-c", `test -n "$(cat /sott/token)" && test ! -e /sott/reserve.json`}
		must(t, cluster.Client.Create(t.Context(), &batchv1.Job{
			ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: c.name},
			Spec:       batchv1.JobSpec{Template: template, BackoffLimit: new(int32(0))},
		}))
	}
	_, err := cluster.Kubectl(t.Context(), "",
		"wait", "jobs", "--all", "-n", namespace, "--for=condition=Complete", "--timeout=2m")
	if err != nil {
		t.Fatal(err, kubectl(t, "describe", "jobs,pods", "-n", namespace))
	}
}

func TestAnAppStartsWithoutItsOptionalSecretAndGetsTheTokenLater(t *testing.T) {
	t.Parallel()
	namespace := newNamespace(t)
	r := deployLabelledReader(t, namespace, func(pod *corev1.PodSpec) {
		pod.Volumes[0].Secret.Optional = new(true)
		pod.Containers[0].Command = []string{
			"sh",
			"-c",
			"until test -s /sott/token; do sleep 1; done; echo got; sleep 600",
		}
		pod.Containers[0].Args = nil
	})
	r.awaitRollout()
	must(t, cluster.Client.Create(t.Context(), testbed.Credentials(namespace)))
	must(t, cluster.Client.Create(t.Context(), testbed.SottToken(namespace, "signup", 0)))
	must(t, testbed.Until(t.Context(), 3*time.Minute, func() error {
		logs, _ := filepath.Glob(filepath.Join(podLogs, namespace+"_reader*", "*", "0.log"))
		for _, path := range logs {
			if text, _ := os.ReadFile(path); strings.Contains(string(text), "stdout F got") {
				return nil
			}
		}
		return errors.New("the app has no token")
	}))
}
