package doctor

import (
	"path"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
)

// An agentCommand is a command line that runs sott-agent. Its folders are absolute and clean, or empty if not given.
type agentCommand struct {
	from, to string
	check    bool
	// unresolved says that a folder has a variable whose value is not in the pod's spec.
	unresolved bool
}

// parseAgentCommand reports whether a command line of a container runs sott-agent. A wrapper may come before it.
func parseAgentCommand(words []string, container *corev1.Container) (command agentCommand, isAgent bool) {
	at := slices.Index(words, "/sott-agent")
	if len(words) > 0 && path.Base(words[0]) == "sott-agent" {
		at = 0
	}
	if at < 0 {
		return agentCommand{}, false
	}
	for i := at + 1; i < len(words); i++ {
		if !strings.HasPrefix(words[i], "-") {
			continue
		}
		name, value, hasValue := strings.Cut(strings.TrimLeft(words[i], "-"), "=")
		if !hasValue && i+1 < len(words) {
			value = words[i+1]
		}
		switch name {
		case "from":
			command.from = absolute(value, container)
		case "to":
			command.to = absolute(value, container)
		case "check":
			command.check = !hasValue || value != "false"
		}
	}
	command.unresolved = strings.Contains(command.from+command.to, "$(")
	return command, true
}

// absolute fills in the container's variables as kubelet does, and its working folder.
func absolute(folder string, container *corev1.Container) string {
	for _, env := range container.Env {
		if env.ValueFrom == nil {
			folder = strings.ReplaceAll(folder, "$("+env.Name+")", env.Value)
		}
	}
	if folder == "" {
		return ""
	}
	if path.IsAbs(folder) {
		return path.Clean(folder)
	}
	return path.Join("/", container.WorkingDir, folder)
}

// An agent is a container that keeps a folder current with sott-agent.
type agent struct {
	*corev1.Container
	agentCommand
}

// agentOf goes by the command, since the container may have any name and image.
func agentOf(container *corev1.Container) (_ agent, isAgent bool) {
	command, runsAgent := parseAgentCommand(slices.Concat(container.Command, container.Args), container)
	return agent{container, command}, runsAgent && !command.check
}

func agentsOf(spec *corev1.PodSpec) (agents []agent) {
	for _, container := range allContainers(spec) {
		if a, isAgent := agentOf(container); isAgent {
			agents = append(agents, a)
		}
	}
	return agents
}

// A location is a folder in a volume.
type location struct {
	// mount is nil if the folder is in no volume.
	mount *corev1.VolumeMount
	// folder is relative to the volume's root.
	folder string
}

// locate finds a folder of the agent's in the deepest mount that holds it.
func (a agent) locate(folder string) (found location) {
	deepest := ""
	for i := range a.VolumeMounts {
		mount := &a.VolumeMounts[i]
		root := path.Join("/", mount.MountPath)
		if folder != "" && within(folder, root) && len(root) > len(deepest) {
			deepest = root
			found = location{mount, path.Join(".", mount.SubPath, strings.TrimPrefix(folder, root))}
		}
	}
	return found
}
