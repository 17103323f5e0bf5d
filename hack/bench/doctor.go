package main

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"time"

	corev1 "k8s.io/api/core/v1"
	rbacv1 "k8s.io/api/rbac/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/internal/cli/doctor"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// doctorUser is the user that sott doctor runs as. It is a service account, because the audit log records only the
// requests of service accounts.
const doctorUser = "system:serviceaccount:default:doctor"

// measureDoctor runs bin/sott doctor with 500 pods and then with 5,000, each of which mounts one of 1,000 targets. The
// number of requests must not grow with the number of pods.
func measureDoctor(b *bench) {
	const fewPods = 500
	const manyPods = 5 * thousand
	b.issue(thousand, b.plainOperator) // The operator keeps running until the cluster is stopped.
	must(b.cluster().Client.Create(b.ctx, &rbacv1.ClusterRoleBinding{
		ObjectMeta: metav1.ObjectMeta{Name: "doctor"},
		RoleRef:    rbacv1.RoleRef{Kind: "ClusterRole", Name: "cluster-admin"},
		Subjects:   []rbacv1.Subject{{Kind: "User", Name: doctorUser}},
	}))
	b.create(fewPods, mountingPod)
	small := b.runDoctor(fewPods)
	b.create(manyPods-fewPods, func(i int) client.Object { return mountingPod(fewPods + i) })
	large := b.runDoctor(manyPods)

	note("requests, among 500 pods", "%d", small.requests)
	b.atMost("requests, among 5,000 pods", float64(large.requests), float64(small.requests))
	b.atMost("seconds", large.seconds, 3)
	b.atMost("peak memory, MiB", large.peakMiB, 110)
}

// mountingPod returns the pod with the index i, which mounts one of the 1,000 targets.
func mountingPod(i int) client.Object {
	secret := &corev1.SecretVolumeSource{SecretName: fmt.Sprint("token-", i%thousand)}
	mounts := []corev1.VolumeMount{{Name: "sott", MountPath: "/sott"}}
	return &corev1.Pod{
		ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: fmt.Sprint("pod-", i)},
		Spec: corev1.PodSpec{
			Containers: []corev1.Container{{Name: "app", Image: "app", VolumeMounts: mounts}},
			Volumes:    []corev1.Volume{{Name: "sott", VolumeSource: corev1.VolumeSource{Secret: secret}}},
		},
	}
}

// A doctorRun is the cost of one run of sott doctor.
type doctorRun struct {
	requests         int
	seconds, peakMiB float64
}

// runDoctor runs sott doctor once. It fails unless the command checked every resource and pod, and found no problem.
func (b *bench) runDoctor(pods int) (run doctorRun) {
	config, err := b.cluster().User(doctorUser, "system:serviceaccounts")
	must(err)
	kubeconfig, err := b.cluster().WriteKubeconfig(config)
	must(err)
	earlier := b.doctorRequests()
	start := time.Now()
	sott := filepath.Join(testbed.Root(), "bin", "sott")
	process, err := b.cluster().Spawn(sott, "doctor", "--all-namespaces", "--output=json", "--kubeconfig="+kubeconfig)
	must(err)
	run.peakMiB = peakUntilExit(process)
	run.seconds = time.Since(start).Seconds()

	var report doctor.Report
	err = json.Unmarshal([]byte(process.Log()), &report)
	if err != nil || len(report.Findings) > 0 || report.Checked.Tokens != thousand || report.Checked.Workloads < pods {
		must(fmt.Errorf("doctor printed: %.1000s", process.Log()))
	}
	run.requests = b.doctorRequests() - earlier
	return run
}

// peakUntilExit waits for a process to exit, and returns its peak memory. It polls, because /proc no longer has that
// figure once the process has ended.
func peakUntilExit(process *testbed.Process) (peakMiB float64) {
	for {
		select {
		case <-process.Exited():
			return peakMiB
		case <-time.After(2 * time.Millisecond):
			peak, _ := process.PeakMiB()
			peakMiB = max(peakMiB, peak)
		}
	}
}

// doctorRequests returns how many requests doctorUser has made so far.
func (b *bench) doctorRequests() (count int) {
	requests, err := b.cluster().Requests()
	must(err)
	for _, request := range requests {
		if request.User.Username == doctorUser {
			count++
		}
	}
	return count
}
