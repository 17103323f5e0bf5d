package suite

import (
	"fmt"
	"testing"
	"time"

	batchv1 "k8s.io/api/batch/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"
)

// podWith returns a pod that mounts the Secret "signup" as a projected volume, after applying change to its spec.
func (s sandbox) podWith(name string, change func(*corev1.PodSpec)) *corev1.Pod {
	pod := s.pod(name, projectedVolume("signup"))
	change(&pod.Spec)
	return pod
}

// createRunningPod creates the pod, and gives it the status that kubelet would if it had started at that time.
func (s sandbox) createRunningPod(pod *corev1.Pod, since time.Time) {
	s.Helper()
	s.create(pod)
	running := corev1.ContainerState{Running: &corev1.ContainerStateRunning{StartedAt: metav1.NewTime(since)}}
	pod.Status = corev1.PodStatus{Phase: corev1.PodRunning, ContainerStatuses: []corev1.ContainerStatus{
		{Name: "app", State: running},
	}}
	s.must(cluster.Client.Status().Update(s.Context(), pod))
}

// withItems returns a change for podWith that projects only these keys of the Secret.
func withItems(keys ...string) func(*corev1.PodSpec) {
	return func(spec *corev1.PodSpec) {
		for _, key := range keys {
			source := spec.Volumes[0].Projected.Sources[0].Secret
			source.Items = append(source.Items, corev1.KeyToPath{Key: key, Path: key})
		}
	}
}

func withGracePeriod(seconds int64) func(*corev1.PodSpec) {
	return func(spec *corev1.PodSpec) { spec.TerminationGracePeriodSeconds = &seconds }
}

func TestDoctorFindsVolumesThatWillFreezeAndGraceThatIsTooLong(t *testing.T) {
	s := parallelTest(t)
	s.issue(0)
	target := s.secretRef("signup")
	s.edit(target, func() { target.Data["theirs"] = []byte("data") })
	// beside adds a ConfigMap to the volume that projects the Secret.
	beside := func(name string, optional bool, items ...corev1.KeyToPath) func(*corev1.PodSpec) {
		return func(spec *corev1.PodSpec) {
			spec.Volumes[0].Projected.Sources = append(spec.Volumes[0].Projected.Sources, corev1.VolumeProjection{
				ConfigMap: &corev1.ConfigMapProjection{
					LocalObjectReference: corev1.LocalObjectReference{Name: name},
					Optional:             &optional,
					Items:                items,
				},
			})
		}
	}
	s.create(
		&corev1.ConfigMap{ObjectMeta: s.secretRef("settings").ObjectMeta, Data: map[string]string{"mode": "live"}},
		s.podWith("keys-exist", withItems("token", "theirs")), s.podWith("key-renamed", withItems("sott")),
		s.podWith("source-exists", beside("settings", false)),
		s.podWith("source-optional", beside("gone", true)),
		s.podWith("source-gone", beside("gone", false)),
		s.podWith("source-lacks-key", beside("settings", false, corev1.KeyToPath{Key: "other", Path: "other"})),
		s.podWith("grace-fits", withGracePeriod(210)), s.podWith("grace-too-long", withGracePeriod(211)),
	)
	s.createRunningPod(s.pod("younger", secretVolume("signup")), time.Now())
	s.createRunningPod(s.pod("older", secretVolume("signup")), time.Now().Add(-time.Hour))
	report := s.wantFindings([]string{
		"FrozenVolume Pod key-renamed", "FrozenVolume Pod source-gone", "FrozenVolume Pod source-lacks-key",
		"GracePeriod Pod grace-too-long",
	})
	s.wantRows(report, row{name: "older", warnings: "ReplacedSecret"}, row{name: "younger"})
}

func TestDoctorPassesEnvInWhatEndsSoon(t *testing.T) {
	s := parallelTest(t)
	s.issue(0)
	signup := &corev1.SecretEnvSource{LocalObjectReference: corev1.LocalObjectReference{Name: "signup"}}
	container := corev1.Container{Name: "app", Image: "app", EnvFrom: []corev1.EnvFromSource{{SecretRef: signup}}}
	spec := corev1.PodSpec{RestartPolicy: corev1.RestartPolicyNever, Containers: []corev1.Container{container}}
	job := func(name string, deadline *int64) client.Object {
		return &batchv1.Job{
			ObjectMeta: s.secretRef(name).ObjectMeta,
			Spec:       batchv1.JobSpec{ActiveDeadlineSeconds: deadline, Template: corev1.PodTemplateSpec{Spec: spec}},
		}
	}
	first := func(policy *corev1.ContainerRestartPolicy) func(*corev1.PodSpec) {
		return func(spec *corev1.PodSpec) {
			spec.InitContainers = []corev1.Container{
				{Name: "init", Image: "app", EnvFrom: container.EnvFrom, RestartPolicy: policy},
			}
		}
	}
	unbounded := job("unbounded", nil)
	s.create(
		unbounded,
		job("short", new(int64(60))),
		job("long", new(int64(3600))),
		s.podWith("init", first(nil)),
		s.podWith("sidecar", first(new(corev1.ContainerRestartPolicyAlways))),
	)
	for name, age := range map[string]time.Duration{"just-begun": time.Minute, "still-running": time.Hour} {
		pod := &corev1.Pod{ObjectMeta: s.secretRef(name).ObjectMeta, Spec: spec}
		controller := metav1.NewControllerRef(unbounded, batchv1.SchemeGroupVersion.WithKind("Job"))
		pod.OwnerReferences = []metav1.OwnerReference{*controller}
		s.createRunningPod(pod, time.Now().Add(-age))
	}
	s.wantFindings([]string{"EnvFrom Job long", "EnvFrom Pod sidecar", "EnvFrom Pod still-running"})
}

func TestWithAReserveOnlyPodsThatReadItAreSafe(t *testing.T) {
	s := parallelTest(t)
	resource := s.issueWithReserve(10*time.Second, time.Hour)
	defer s.delete(resource)
	s.wantCondition(resource, "SafeToMount", "True", "ReserveHeld", "sott-agent")
	_, err := s.kubectl("", "apply", "-f", "config/samples/workload-agent.yaml", "-f", "config/samples/workload.yaml")
	s.must(err)
	withAgent := func(change func(*corev1.PodSpec)) func(*corev1.PodSpec) {
		return func(spec *corev1.PodSpec) {
			addAgent(spec)
			change(spec)
		}
	}
	s.create(
		s.podWith("reads-the-reserve", withItems("reserve.json")),
		s.podWith("long-grace", withAgent(withGracePeriod(600))),
		s.podWith("longer-than-the-reserve", withAgent(withGracePeriod(7200))),
		s.podWith("agent-lacks-it", withAgent(withItems("token"))),
		s.podWith("sub-path", withAgent(func(spec *corev1.PodSpec) {
			spec.Containers[0].VolumeMounts[0].SubPath = "token"
		})),
	)
	report := s.wantFindings([]string{
		"DirectMount Deployment signup", "DirectMount Pod agent-lacks-it", "AgentSource Pod agent-lacks-it",
		"GracePeriod Pod longer-than-the-reserve", "SubPath Pod sub-path",
	})
	s.wantText(fmt.Sprint(report.Findings), "through sott-agent", "raise spec.reserve")

	// A reserve of one minute is too short to cover kubelet's delay.
	s.edit(resource, func() { resource.Spec.Reserve = durationOf(time.Minute) })
	s.wantCondition(resource, "SafeToMount", "False", "MarginTooSmall")
}
