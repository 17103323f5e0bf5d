package doctor

import (
	"fmt"
	"path"

	corev1 "k8s.io/api/core/v1"
)

const agentDestination = "AgentDestination"

// checkAgentDestination looks at whether the agent can write --to, and whether the app reads it there.
func (p *podCheck) checkAgentDestination(a agent) {
	const fix = "mount a memory-backed emptyDir in the agent and in the app, and give that folder as --to"
	to := a.locate(a.to)
	if to.mount == nil {
		p.findInAgent(a, agentDestination, "has no --to that is a mounted volume", fix)
		return
	}
	volume := p.volume(to.mount.Name)
	readOnlySource := volume.Secret != nil || volume.Projected != nil || volume.ConfigMap != nil ||
		volume.DownwardAPI != nil
	if to.mount.ReadOnly || readOnlySource {
		const format = "writes to the volume %q, which is read-only"
		p.findInAgent(a, agentDestination, fmt.Sprintf(format, to.mount.Name), fix)
		return
	}
	if volume.EmptyDir == nil || volume.EmptyDir.Medium != corev1.StorageMediumMemory {
		const format = "The agent %q writes to the volume %q, which is not in memory, so tokens are stored on a disk"
		p.find(asWarning, agentDestination, fmt.Sprintf(format, a.Name, to.mount.Name),
			"make the volume an emptyDir with medium: Memory")
	}
	read := false
	for _, container := range allContainers(p.spec) {
		if other, isAgent := agentOf(container); isAgent {
			p.checkSharedDestination(a, other, to)
		} else if p.checkReader(a, container, to) {
			read = true
		}
	}
	if !read {
		const format = "writes to the volume %q, where no other container mounts its folder"
		p.findInAgent(a, agentDestination, fmt.Sprintf(format, to.mount.Name),
			"mount that volume in the app, in place of the Secret")
	}
}

func (p *podCheck) checkSharedDestination(a, other agent, to location) {
	theirs := other.locate(other.to)
	if a.Name < other.Name && theirs.mount != nil && theirs.mount.Name == to.mount.Name && theirs.folder == to.folder {
		const format = "and the agent %q write to one folder, so each replaces the other's token"
		p.findInAgent(a, agentDestination, fmt.Sprintf(format, other.Name), "give each a --to of its own")
	}
}

// checkReader reports whether a container mounts the agent's folder or a part of it, and checks how it does.
func (p *podCheck) checkReader(a agent, container *corev1.Container, to location) (reads bool) {
	position := p.initPosition(container.Name)
	endsSoon := position >= 0 && !restartsAlways(container)
	for _, mount := range container.VolumeMounts {
		subPath := path.Join(".", mount.SubPath)
		// The agent replaces the files in its folder and never the folder, so only a subPath inside it goes stale.
		whole := within(to.folder, subPath)
		if mount.Name != to.mount.Name || !whole && !within(subPath, to.folder) {
			continue
		}
		reads = true
		inside := !whole || mount.SubPathExpr != "" && to.folder == "."
		if inside && !endsSoon {
			const format = "Container %q takes sott-agent's files through subPath at %s, %s"
			cause := fmt.Sprintf(format, container.Name, mount.MountPath, neverRenewed)
			p.find(asProblem, "SubPath", cause, mountWhole)
		}
	}
	if reads && position >= 0 && position < p.initPosition(a.Name) {
		const format = "starts after the init container %q, which mounts its folder and so finds no token"
		p.findInAgent(a, "AgentOrder", fmt.Sprintf(format, container.Name), "put the agent first in initContainers")
	}
	return reads
}
