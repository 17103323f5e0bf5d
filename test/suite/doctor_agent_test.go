package suite

import (
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"

	"github.com/sott-operator/sott-operator/test/testbed"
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

func TestDoctorFindsAnAgentThatCannotKeepThePromise(t *testing.T) {
	s := parallelTest(t)
	s.issueWithReserve(0, time.Hour)
	plain := testbed.SottToken(s.ns, "plain", 0)
	s.create(plain)
	s.wantReady(plain)

	// parts points into a pod with a correctly configured agent, so that each row can change one thing.
	type parts struct {
		spec       *corev1.PodSpec
		agent, app *corev1.Container
		secret     *corev1.SecretProjection
	}
	table := []struct {
		row
		change func(parts)
	}{
		{row{name: "sound"}, func(parts) {}},
		{row{name: "flags-in-args"}, func(p parts) {
			p.agent.Command = []string{"/sott-agent"}
			p.agent.Args = []string{"-from", "/from/", "--to", "$(OUT)"}
			p.agent.Env = []corev1.EnvVar{{Name: "OUT", Value: "/to"}}
		}},
		{row{name: "only-the-reserve"}, func(p parts) { withItems("reserve.json")(p.spec) }},
		{row{name: "subfolder"}, func(p parts) { setFolders(p.agent, "/from", "/to/signup") }},
		{row{name: "sub-path-is-the-folder"}, func(p parts) {
			setFolders(p.agent, "/from", "/to/signup")
			p.app.VolumeMounts[0].SubPath = "signup"
		}},
		{row{name: "ordinary-container", problems: "AgentNotSidecar", says: "terminates"}, func(p parts) {
			p.agent.RestartPolicy = nil
			p.spec.Containers = append(p.spec.Containers, *p.agent)
			p.spec.InitContainers = nil
		}},
		{row{name: "plain-init", problems: "AgentNotSidecar", says: "never ends"}, func(p parts) {
			p.agent.RestartPolicy = nil
			p.agent.StartupProbe = nil
		}},
		{row{name: "no-probe", problems: "AgentProbe", says: "--check, --to=/to"}, func(p parts) {
			p.agent.StartupProbe = nil
		}},
		{row{name: "probe-elsewhere", problems: "AgentProbe"}, func(p parts) {
			p.agent.StartupProbe.Exec.Command[2] = "--to=/from"
		}},
		{row{name: "probe-checks-nothing", problems: "AgentProbe"}, func(p parts) {
			p.agent.StartupProbe.Exec.Command = []string{"/sott-agent", "--version"}
		}},
		{row{name: "reader-first", problems: "AgentOrder", says: "migrate"}, func(p parts) {
			reader := corev1.Container{Name: "migrate", Image: "app", VolumeMounts: p.app.VolumeMounts}
			p.spec.InitContainers = []corev1.Container{reader, *p.agent}
		}},
		{row{name: "no-flags", problems: "AgentDestination AgentSource"}, func(p parts) {
			p.agent.Command = p.agent.Command[:1]
		}},
		{row{name: "from-unmounted", problems: "AgentSource"}, func(p parts) { setFolders(p.agent, "/fro", "/to") }},
		{row{name: "from-subfolder", problems: "AgentSource"}, func(p parts) { setFolders(p.agent, "/from/a", "/to") }},
		{row{name: "from-credentials", problems: "AgentSource", says: "not a target"}, func(p parts) {
			p.secret.Name = "loginradius"
		}},
		{row{name: "from-misspelt", problems: "AgentSource"}, func(p parts) { p.secret.Name = "singup" }},
		{row{name: "swapped", problems: "AgentDestination AgentSource"}, func(p parts) {
			setFolders(p.agent, "/to", "/from")
		}},
		{row{name: "reserve-hidden", problems: "AgentSource", says: "reserve.json"}, func(p parts) {
			withItems("token", "notBefore", "expiresAt")(p.spec)
		}},
		{row{name: "reserve-renamed"}, func(p parts) {
			p.secret.Items = []corev1.KeyToPath{{Key: "reserve.json", Path: "signup/tokens.json"}}
		}},
		{row{name: "window-hidden", problems: "AgentSource", says: "expiresAt"}, func(p parts) {
			p.secret.Name = "plain"
			withItems("token")(p.spec)
		}},
		{row{name: "no-reserve", warnings: "AgentWithoutReserve"}, func(p parts) { p.secret.Name = "plain" }},
		{row{name: "to-unmounted", problems: "AgentDestination"}, func(p parts) { setFolders(p.agent, "/from", "/a") }},
		{row{name: "to-read-only", problems: "AgentDestination"}, func(p parts) {
			p.agent.VolumeMounts[1].ReadOnly = true
		}},
		{row{name: "to-on-disk", warnings: "AgentDestination"}, func(p parts) {
			p.spec.Volumes[1].EmptyDir.Medium = ""
		}},
		{row{name: "app-mounts-the-secret", problems: "AgentDestination", says: "no other container"}, func(p parts) {
			p.app.VolumeMounts[0].Name = "v"
		}},
		{row{name: "app-mounts-another-folder", problems: "AgentDestination"}, func(p parts) {
			setFolders(p.agent, "/from", "/to/signup")
			p.app.VolumeMounts[0].SubPath = "video"
		}},
		{row{name: "two-agents", problems: "AgentDestination", says: "one folder"}, func(p parts) {
			second := *p.agent
			second.Name = "second"
			p.spec.InitContainers = append(p.spec.InitContainers, second)
		}},
	}
	rows := []row{{name: "crashing", problems: "AgentNotRunning", says: "CrashLoopBackOff"}}
	for _, c := range table {
		pod := s.podWith(c.name, addAgent)
		spec := &pod.Spec
		c.change(parts{spec, &spec.InitContainers[0], &spec.Containers[0], spec.Volumes[0].Projected.Sources[0].Secret})
		s.create(pod)
		rows = append(rows, c.row)
	}
	crashing := s.podWith("crashing", addAgent)
	s.create(crashing)
	waiting := corev1.ContainerState{Waiting: &corev1.ContainerStateWaiting{Reason: "CrashLoopBackOff"}}
	crashing.Status.InitContainerStatuses = []corev1.ContainerStatus{{Name: "agent", State: waiting}}
	s.must(cluster.Client.Status().Update(t.Context(), crashing))

	s.wantRows(s.runDoctor(), rows...)
}
