package doctor

import (
	"fmt"
	"path"

	corev1 "k8s.io/api/core/v1"
)

const checkNameAgentDestination = "AgentDestination"

// checkAgentDestination checks that the agent can write to its --to folder, and that the app reads the token there.
func (c *workloadChecker) checkAgentDestination(a agent) {
	const fix = "mount a memory-backed emptyDir in the agent and in the app, and give that folder as --to"
	to := a.locate(a.to)
	if to.mount == nil {
		c.reportAgentProblem(a, checkNameAgentDestination, "has no --to that is a mounted volume", fix)
		return
	}
	volume := c.volume(to.mount.Name)
	readOnlySource := volume.Secret != nil || volume.Projected != nil || volume.ConfigMap != nil ||
		volume.DownwardAPI != nil
	if to.mount.ReadOnly || readOnlySource {
		const format = "writes to the volume %q, which is read-only"
		c.reportAgentProblem(a, checkNameAgentDestination, fmt.Sprintf(format, to.mount.Name), fix)
		return
	}
	if volume.EmptyDir == nil || volume.EmptyDir.Medium != corev1.StorageMediumMemory {
		const format = "The agent %q writes to the volume %q, which is not in memory, so tokens are stored on a disk"
		c.reportFault(severityWarning, checkNameAgentDestination, fmt.Sprintf(format, a.Name, to.mount.Name),
			"make the volume an emptyDir with medium: Memory")
	}
	hasReader := false
	for _, container := range allContainers(c.spec) {
		if other, isAgent := agentOf(container); isAgent {
			c.checkSharedDestination(a, other, to)
			continue
		}
		reads := c.checkReader(a, container, to)
		hasReader = hasReader || reads
	}
	if !hasReader {
		const format = "writes to the volume %q, where no other container mounts its folder"
		c.reportAgentProblem(a, checkNameAgentDestination, fmt.Sprintf(format, to.mount.Name),
			"mount that volume in the app, in place of the Secret")
	}
}

// checkSharedDestination reports two agents that write to the same folder. to is the folder of agent a.
func (c *workloadChecker) checkSharedDestination(a, other agent, to volumeFolder) {
	otherTo := other.locate(other.to)
	isSameFolder := otherTo.mount != nil && otherTo.mount.Name == to.mount.Name && otherTo.folder == to.folder
	// Comparing the names reports each pair once, and keeps an agent from being paired with itself.
	if isSameFolder && a.Name < other.Name {
		const format = "and the agent %q write to one folder, so each replaces the other's token"
		c.reportAgentProblem(a, checkNameAgentDestination, fmt.Sprintf(format, other.Name),
			"give each a --to of its own")
	}
}

// checkReader returns whether a container mounts the agent's --to folder or a part of it. It reports such a container
// if it uses a subPath that misses updates, or if it starts before the agent.
func (c *workloadChecker) checkReader(a agent, container *corev1.Container, to volumeFolder) (reads bool) {
	initIndex := c.initContainerIndex(container.Name)
	endsSoon := initIndex >= 0 && !restartsAlways(container)
	defer c.pointAt(a.Container, "")
	for i, mount := range container.VolumeMounts {
		subPath := path.Join(".", mount.SubPath)
		mountsWholeFolder := isWithin(to.folder, subPath)
		overlapsFolder := mountsWholeFolder || isWithin(subPath, to.folder)
		if mount.Name != to.mount.Name || !overlapsFolder {
			continue
		}
		reads = true
		c.pointAt(container, fmt.Sprintf(".volumeMounts[%d]", i))
		// The agent replaces the files in its folder, and never the folder itself. So a subPath misses the updates only
		// if it points inside the folder. If the folder is the volume's root, any subPathExpr points inside it.
		exprPointsInside := mount.SubPathExpr != "" && to.folder == "."
		pointsInside := !mountsWholeFolder || exprPointsInside
		if pointsInside && !endsSoon {
			const format = "Container %q takes sott-agent's files through subPath at %s, %s"
			cause := fmt.Sprintf(format, container.Name, mount.MountPath, effectNeverRenewed)
			c.reportFault(severityProblem, "SubPath", cause, fixMountWholeVolume)
		}
	}
	if reads && initIndex >= 0 && initIndex < c.initContainerIndex(a.Name) {
		const format = "starts after the init container %q, which mounts its folder and so finds no token"
		c.reportAgentProblem(a, "AgentOrder", fmt.Sprintf(format, container.Name),
			"put the agent first in initContainers")
	}
	return reads
}
