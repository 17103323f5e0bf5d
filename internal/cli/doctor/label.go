package doctor

import (
	"context"
	"fmt"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/kubelet"
)

const badLabel = "AgentLabel"

// checkLabel looks at the label that asks for sott-agent. If a template's pods will get the agent, it replaces the
// workload's spec with that of those pods, so that the other checks judge what will run.
func (p *podCheck) checkLabel(ctx context.Context) {
	value, labelled := p.podMeta.Labels[v1alpha1.AgentLabel]
	if !labelled {
		p.checkMisplacedLabel()
		return
	}
	var unserved []string
	for name := range strings.SplitSeq(value, ".") {
		if !p.hasAgent(name) && !slices.Contains(unserved, name) && p.checkLabelledVolume(name) {
			unserved = append(unserved, name)
		}
	}
	if len(unserved) == 0 {
		return
	}
	why, certain := p.whyNoAgent(ctx)
	if p.pod == nil && !certain {
		p.spec = withAgents(p.spec, unserved)
		return
	}
	cause := fmt.Sprintf("The label %s names %q, but no agent was added: %s",
		v1alpha1.AgentLabel, strings.Join(unserved, "."), why.Cause)
	p.find(asProblem, "AgentNotInjected", cause, why.Fix)
}

// checkMisplacedLabel looks for the label where the policy, which sees only the labels of pods, does not.
func (p *podCheck) checkMisplacedLabel() {
	_, onObject := p.object.GetLabels()[v1alpha1.AgentLabel]
	_, onJobs := p.jobLabels[v1alpha1.AgentLabel]
	_, asAnnotation := p.podMeta.Annotations[v1alpha1.AgentLabel]
	switch {
	case len(agentsOf(p.spec)) > 0:
	case onObject || onJobs:
		const format = "The label %s is on the %s rather than on its pod template, so its pods get no agent"
		p.find(asProblem, badLabel, fmt.Sprintf(format, v1alpha1.AgentLabel, p.kind),
			"move it to the metadata.labels of the pod template")
	case asAnnotation:
		p.find(asProblem, badLabel, v1alpha1.AgentLabel+" is an annotation rather than a label, so no agent is added",
			"move it from the pod's annotations to its labels")
	}
}

// hasAgent reports whether an agent mounts a volume. The policy then leaves that volume as it is.
func (p *podCheck) hasAgent(volume string) bool {
	return slices.ContainsFunc(agentsOf(p.spec), func(a agent) bool {
		return slices.ContainsFunc(a.VolumeMounts, func(mount corev1.VolumeMount) bool { return mount.Name == volume })
	})
}

// checkLabelledVolume reports whether an agent can serve the volume of that name.
func (p *podCheck) checkLabelledVolume(name string) bool {
	volume := p.volume(name)
	if len(kubelet.Secrets(volume)) > 0 {
		return true
	}
	fault := fmt.Sprintf("names the volume %q, which has no Secret", name)
	if name == "" {
		fault = "names no volume"
	} else if volume.Name == "" {
		fault = fmt.Sprintf("names %q, which is no volume of the pod", name)
	}
	p.find(asProblem, badLabel, fmt.Sprintf("The label %s %s, so no agent can be added", v1alpha1.AgentLabel, fault),
		"give the name of the volume that has the token's Secret, and separate several with dots")
	return false
}

// withAgents returns a spec that works as the policy's does for these volumes. The policy renames the Secret's volume.
// Here that volume keeps its name and the app's mounts move instead, so that findings use the user's own names.
func withAgents(original *corev1.PodSpec, volumes []string) *corev1.PodSpec {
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
