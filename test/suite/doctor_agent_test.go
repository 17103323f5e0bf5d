package suite

import (
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
)

// addAgent adds the agent as a sidecar. It reads the volume "v", and writes to the volume "out", which the app mounts.
func addAgent(spec *corev1.PodSpec) {
	inMemory := corev1.VolumeSource{EmptyDir: &corev1.EmptyDirVolumeSource{Medium: corev1.StorageMediumMemory}}
	spec.Volumes = append(spec.Volumes, corev1.Volume{Name: "out", VolumeSource: inMemory})
	spec.InitContainers = []corev1.Container{{
		Name: "agent", Image: "app", RestartPolicy: new(corev1.ContainerRestartPolicyAlways),
		VolumeMounts: []corev1.VolumeMount{{Name: "v", MountPath: "/from"}, {Name: "out", MountPath: "/to"}},
	}}
	setFolders(&spec.InitContainers[0], "/from", "/to")
	spec.Containers[0].VolumeMounts[0].Name = "out"
}

// setFolders sets the agent's command and startup probe to read from one folder and write to another.
func setFolders(agent *corev1.Container, from, to string) {
	agent.Command = []string{"/sott-agent", "--from=" + from, "--to=" + to}
	check := &corev1.ExecAction{Command: []string{"/sott-agent", "--check", "--to=" + to}}
	agent.StartupProbe = &corev1.Probe{ProbeHandler: corev1.ProbeHandler{Exec: check}}
}

// Package doctor has the table of what can be wrong with an agent's spec. These cases need a cluster.
func TestDoctorFindsAnAgentThatCannotKeepThePromise(t *testing.T) {
	s := parallelTest(t)
	s.issueWithReserve(0, time.Hour)
	misspelt := s.podWith("from-misspelt", addAgent)
	misspelt.Spec.Volumes[0].Projected.Sources[0].Secret.Name = "singup"
	s.create(s.podWith("sound", addAgent), misspelt)
	crashing := s.podWith("crashing", addAgent)
	s.create(crashing)
	waiting := corev1.ContainerState{Waiting: &corev1.ContainerStateWaiting{Reason: "CrashLoopBackOff"}}
	crashing.Status.InitContainerStatuses = []corev1.ContainerStatus{{Name: "agent", State: waiting}}
	s.must(cluster.Client.Status().Update(t.Context(), crashing))

	s.wantRows(s.runDoctor(),
		row{name: "sound"},
		row{name: "from-misspelt", problems: "AgentSource"},
		row{name: "crashing", problems: "AgentNotRunning", says: "CrashLoopBackOff"})
}
