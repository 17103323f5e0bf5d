package doctor

import (
	"fmt"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/kubelet"
)

const (
	checkNameAgentLabel = "AgentLabel"
	agentLabelField     = "metadata.labels." + v1alpha1.AgentLabel
)

// checkAgentLabel checks the pod label that asks for sott-agent. Its value names the volumes to serve, separated by
// dots. If the workload is a template whose pods will get the agent, this replaces c.spec with the spec that those pods
// will have, so that the later checks apply to what will actually run.
func (c *workloadChecker) checkAgentLabel() {
	c.field = agentLabelField
	value, labelled := c.podMeta.Labels[v1alpha1.AgentLabel]
	if !labelled {
		c.checkMisplacedLabel()
		return
	}
	if c.live != nil {
		c.checkPodsAreAdmitted()
	}
	c.checkAgentAmounts()
	var volumesWithoutAgent []string
	for name := range strings.SplitSeq(value, ".") {
		if c.hasAgent(name) || slices.Contains(volumesWithoutAgent, name) {
			continue
		}
		canBeServed := c.checkLabelledVolume(name)
		if canBeServed {
			volumesWithoutAgent = append(volumesWithoutAgent, name)
		}
	}
	if len(volumesWithoutAgent) == 0 {
		return
	}
	if (c.spec.OS != nil && c.spec.OS.Name == corev1.Windows) ||
		c.spec.NodeSelector[corev1.LabelOSStable] == "windows" {
		const cause = "The label " + v1alpha1.AgentLabel + " is on a Windows pod, and the agent runs only on Linux"
		c.reportFault(severityProblem, checkNameAgentLabel, cause, "remove the label")
		return
	}
	if c.live == nil { // Manifests do not show whether their cluster has the policy, so it is taken to.
		c.spec = simulateInjection(c.spec, volumesWithoutAgent)
		return
	}
	why, certain := c.explainMissingAgent()
	if c.pod == nil && !certain {
		c.spec = simulateInjection(c.spec, volumesWithoutAgent)
		return
	}
	cause := fmt.Sprintf("The label %s names %q, but no agent was added: %s",
		v1alpha1.AgentLabel, strings.Join(volumesWithoutAgent, "."), why.Cause)
	c.reportFault(severityProblem, "AgentNotInjected", cause, why.Fix)
}

// checkAgentAmounts checks the annotations that set the agent's requests and limits.
func (c *workloadChecker) checkAgentAmounts() {
	for _, resourceName := range []string{"cpu", "memory"} {
		requestName := v1alpha1.AgentLabel + "-" + resourceName + "-request"
		limitName := v1alpha1.AgentLabel + "-" + resourceName + "-limit"
		request := c.readAmount(requestName)
		limit := c.readAmount(limitName)
		if request != nil && limit != nil && request.Cmp(*limit) > 0 {
			c.field = "metadata.annotations." + requestName
			c.reportFault(severityProblem, checkNameAgentLabel,
				"The annotation "+requestName+" is larger than "+limitName, "lower the request, or raise the limit")
		}
	}
	c.field = agentLabelField
}

// readAmount returns the amount in one of the pod's annotations, or nil. It reports a value that is no amount.
func (c *workloadChecker) readAmount(annotation string) *resource.Quantity {
	value, isSet := c.podMeta.Annotations[annotation]
	if !isSet {
		return nil
	}
	amount, err := resource.ParseQuantity(value)
	if err != nil {
		c.field = "metadata.annotations." + annotation
		c.reportFault(severityProblem, checkNameAgentLabel, "The annotation "+annotation+" is not an amount",
			"write one such as 10m or 16Mi")
		return nil
	}
	return &amount
}

// checkMisplacedLabel reports an agent label that is anywhere other than in the pod's labels, which is the only place
// where the admission policy looks for it.
func (c *workloadChecker) checkMisplacedLabel() {
	_, onObject := c.object.GetLabels()[v1alpha1.AgentLabel]
	_, onJobs := c.jobLabels[v1alpha1.AgentLabel]
	_, asAnnotation := c.podMeta.Annotations[v1alpha1.AgentLabel]
	switch {
	case len(agentsOf(c.spec)) > 0: // The pod has an agent anyway, so a misplaced label does no harm.
	case onObject || onJobs:
		const format = "The label %s is on the %s rather than on its pod template, so its pods get no agent"
		c.reportFault(severityProblem, checkNameAgentLabel, fmt.Sprintf(format, v1alpha1.AgentLabel, c.kind),
			"move it to the metadata.labels of the pod template")
	case asAnnotation:
		const cause = v1alpha1.AgentLabel + " is an annotation rather than a label, so no agent is added"
		c.reportFault(severityProblem, checkNameAgentLabel, cause, "move it from the pod's annotations to its labels")
	}
}

// hasAgent reports whether an agent already mounts a volume. The admission policy leaves such a volume as it is.
func (c *workloadChecker) hasAgent(volume string) bool {
	return slices.ContainsFunc(agentsOf(c.spec), func(a agent) bool {
		return slices.ContainsFunc(a.VolumeMounts, func(mount corev1.VolumeMount) bool { return mount.Name == volume })
	})
}

// checkLabelledVolume returns true if a volume that the label names exists and has a Secret, so that an agent can serve
// it. Otherwise it reports the label.
func (c *workloadChecker) checkLabelledVolume(name string) bool {
	volume := c.volume(name)
	if len(kubelet.Secrets(volume)) > 0 {
		return true
	}
	fault := fmt.Sprintf("names the volume %q, which has no Secret", name)
	if name == "" {
		fault = "names no volume"
	} else if volume.Name == "" {
		fault = fmt.Sprintf("names %q, which is no volume of the pod", name)
	}
	cause := fmt.Sprintf("The label %s %s, so no agent can be added", v1alpha1.AgentLabel, fault)
	c.reportFault(severityProblem, checkNameAgentLabel, cause,
		"give the name of the volume that has the token's Secret, and separate several with dots")
	return false
}

// simulateInjection returns a copy of a pod spec with an agent added for each of these volumes, equivalent to what the
// admission policy produces. There is one difference. The policy renames the Secret's volume, while here that volume
// keeps its name and the app's mounts are pointed at a new one, so that findings use the names that the user wrote.
func simulateInjection(original *corev1.PodSpec, volumes []string) *corev1.PodSpec {
	spec := original.DeepCopy()
	var sidecars []corev1.Container
	for _, name := range volumes {
		served := name + " (as the agent serves it)"
		for _, container := range allContainers(spec) {
			for i := range container.VolumeMounts {
				if container.VolumeMounts[i].Name == name {
					container.VolumeMounts[i].Name = served
				}
			}
		}
		inMemory := corev1.VolumeSource{EmptyDir: &corev1.EmptyDirVolumeSource{Medium: corev1.StorageMediumMemory}}
		spec.Volumes = append(spec.Volumes, corev1.Volume{Name: served, VolumeSource: inMemory})
		probe := &corev1.ExecAction{Command: []string{"/sott-agent", "--check", "--to=/sott"}}
		sidecars = append(sidecars, corev1.Container{
			Name:          "sott-agent-" + name,
			Command:       []string{"/sott-agent", "--from=/target", "--to=/sott"},
			RestartPolicy: new(corev1.ContainerRestartPolicyAlways),
			StartupProbe:  &corev1.Probe{ProbeHandler: corev1.ProbeHandler{Exec: probe}},
			VolumeMounts:  []corev1.VolumeMount{{Name: name, MountPath: "/target"}, {Name: served, MountPath: "/sott"}},
		})
	}
	spec.InitContainers = append(sidecars, spec.InitContainers...)
	return spec
}
