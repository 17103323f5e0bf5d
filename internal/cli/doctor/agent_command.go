package doctor

import (
	"path"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
)

// An agentCommand is a parsed command line of sott-agent.
type agentCommand struct {
	// from is the folder that the agent reads, and to is the folder that it writes. Each is an absolute, clean path, or
	// is empty if its flag was not given.
	from, to string
	// checkOnly says that the command has --check, with which it tests the folder and exits, as in a startup probe.
	checkOnly bool
	// hasUnknownVariable says that a folder refers to a $(VARIABLE) whose value is not in the pod's spec.
	hasUnknownVariable bool
}

// parseAgentCommand parses a command line that runs in a container, and reports whether it runs sott-agent. A wrapper
// program may come before sott-agent.
func parseAgentCommand(args []string, container *corev1.Container) (command agentCommand, isAgent bool) {
	programIndex := slices.Index(args, "/sott-agent")
	if len(args) > 0 && path.Base(args[0]) == "sott-agent" {
		programIndex = 0
	}
	if programIndex < 0 {
		return agentCommand{}, false
	}
	for i := programIndex + 1; i < len(args); i++ {
		if !strings.HasPrefix(args[i], "-") {
			continue
		}
		name, value, hasValue := strings.Cut(strings.TrimLeft(args[i], "-"), "=")
		if !hasValue && i+1 < len(args) {
			value = args[i+1]
		}
		switch name {
		case "from":
			command.from = resolveFolder(value, container)
		case "to":
			command.to = resolveFolder(value, container)
		case "check":
			command.checkOnly = !hasValue || value != "false"
		}
	}
	command.hasUnknownVariable = strings.Contains(command.from+command.to, "$(")
	return command, true
}

// resolveFolder returns a folder as an absolute, clean path. It expands the container's variables as kubelet does, and
// resolves a relative path against the container's working directory. An empty folder stays empty.
func resolveFolder(folder string, container *corev1.Container) string {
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

// An agent is a container that runs sott-agent to keep a valid token in a folder.
type agent struct {
	*corev1.Container
	agentCommand
}

// agentOf reports whether a container is an agent. It decides by the command, because the container may have any name
// and any image.
func agentOf(container *corev1.Container) (_ agent, isAgent bool) {
	command, runsAgent := parseAgentCommand(slices.Concat(container.Command, container.Args), container)
	return agent{container, command}, runsAgent && !command.checkOnly
}

func agentsOf(spec *corev1.PodSpec) (agents []agent) {
	for _, container := range allContainers(spec) {
		if a, isAgent := agentOf(container); isAgent {
			agents = append(agents, a)
		}
	}
	return agents
}

// A volumeFolder says in which volume a folder of a container lies, and where in that volume.
type volumeFolder struct {
	// mount is nil if the folder is not in any volume.
	mount *corev1.VolumeMount
	// folder is relative to the volume's root.
	folder string
}

// locate finds the volume that holds one of the agent's folders. If mounts are nested, the deepest one counts.
func (a agent) locate(folder string) (found volumeFolder) {
	deepestRoot := ""
	for i := range a.VolumeMounts {
		mount := &a.VolumeMounts[i]
		root := path.Join("/", mount.MountPath)
		if folder != "" && isWithin(folder, root) && len(root) > len(deepestRoot) {
			deepestRoot = root
			found = volumeFolder{mount, path.Join(".", mount.SubPath, strings.TrimPrefix(folder, root))}
		}
	}
	return found
}
