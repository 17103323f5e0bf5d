package doctor

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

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

func itemsOf(keys ...string) (items []corev1.KeyToPath) {
	for _, key := range keys {
		items = append(items, corev1.KeyToPath{Key: key, Path: key})
	}
	return items
}

// checksOf returns the names of the findings' checks, sorted and separated by spaces.
func checksOf(findings []Finding) string {
	var names []string
	for _, finding := range findings {
		names = append(names, finding.Check)
	}
	slices.Sort(names)
	return strings.Join(names, " ")
}

func TestAnAgentThatCannotKeepThePromiseIsFound(t *testing.T) {
	// A row has the checks that must fail, and a pattern that their text must match.
	type row struct{ name, problems, warnings, says string }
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
		{row{name: "only-the-reserve"}, func(p parts) { p.secret.Items = itemsOf("reserve.json") }},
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
		{row{name: "swapped", problems: "AgentDestination AgentSource"}, func(p parts) {
			setFolders(p.agent, "/to", "/from")
		}},
		{row{name: "reserve-hidden", problems: "AgentSource", says: "reserve.json"}, func(p parts) {
			p.secret.Items = itemsOf("token", "notBefore", "expiresAt")
		}},
		{row{name: "reserve-renamed"}, func(p parts) {
			p.secret.Items = []corev1.KeyToPath{{Key: "reserve.json", Path: "signup/tokens.json"}}
		}},
		{row{name: "window-hidden", problems: "AgentSource", says: "expiresAt"}, func(p parts) {
			p.secret.Name = "plain"
			p.secret.Items = itemsOf("token")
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
	for _, c := range table {
		objects := decodeAll(t,
			object("Pod", "app", podSpec("volumeMounts: [{name: v, mountPath: /v}]",
				"volumes: [{name: v, projected: {sources: [{secret: {name: signup}}]}}]")),
			sottToken("signup", "reserve: 1h"),
			sottToken("plain", ""),
			object("Secret", "loginradius", ""))
		spec := &objects[0].(*corev1.Pod).Spec
		addAgent(spec)
		c.change(parts{spec, &spec.InitContainers[0], &spec.Containers[0], spec.Volumes[0].Projected.Sources[0].Secret})
		report, _ := ExamineSet(NewSet(objects), false)
		says := regexp.MustCompile(c.says).MatchString(fmt.Sprint(report.Findings, report.Warnings))
		if checksOf(report.Findings) != c.problems || checksOf(report.Warnings) != c.warnings || !says {
			t.Errorf("want %+v, got %+v", c.row, report)
		}
	}
}
