package doctor

import (
	"cmp"
	"fmt"
	"path"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/utils/ptr"

	"github.com/sott-operator/sott-operator/internal/core/kubelet"
)

// These phrases are shared by several findings.
const (
	effectNeverRenewed  = "so it keeps its first token after that expires"
	fixMountAsVolume    = "mount the Secret as a volume, and read the file at each use"
	fixMountWholeVolume = "remove subPath and mount the whole volume in a folder of its own, " +
		"where the app must then read"
)

// A workloadChecker looks for the ways in which the pods of one workload can end up with an expired token.
type workloadChecker struct {
	*examination
	*workload
	namespace string
	// written is the pod's spec as the user wrote it, without the agents that the label will add.
	written *corev1.PodSpec
	// field is the field of the pod that is being checked, and that a finding is about.
	field string
	// failed holds the checks that this workload has failed, by name.
	failed map[string]severity
	// ownerFailed holds the checks that the workload's owners have failed.
	ownerFailed map[string]severity
}

// check runs all checks on the workload, and marks the tokens that it uses as in use. A workload that uses none of the
// tokens in the scope is checked further only if the command was asked about its whole namespace.
func (c *workloadChecker) check() {
	c.written = c.spec
	c.field = "spec"
	references := secretReferences(c.spec)
	usesToken := false
	for _, reference := range references {
		name := c.secretName(reference.name)
		_, isUnrenewed := c.unrenewed[name]
		if c.targets[name] == nil && !isUnrenewed {
			c.checkMissingSecret(reference)
			continue
		}
		usesToken = true
		if !c.idle {
			c.inUse.Insert(name)
		}
	}
	if !usesToken && !c.coversWholeNamespace(c.namespace) {
		return
	}
	c.checkAgentLabel()
	c.checkAgents()
	// Of the init containers, only sidecars are checked. The others end soon after they have read the token.
	sidecars := slices.DeleteFunc(slices.Clone(c.spec.InitContainers), func(container corev1.Container) bool {
		return !restartsAlways(&container)
	})
	for _, container := range slices.Concat(sidecars, c.spec.Containers) {
		c.checkEnv(&container)
		c.checkMounts(&container)
	}
	for i := range c.spec.Volumes {
		c.field = fmt.Sprintf("spec.volumes[%d]", i)
		c.checkVolume(&c.spec.Volumes[i])
	}
}

// pointAt makes the next findings about a field of a container. An agent that is yet to be added stands for the label.
func (c *workloadChecker) pointAt(container *corev1.Container, field string) {
	isIt := func(other corev1.Container) bool { return other.Name == container.Name }
	if i := slices.IndexFunc(c.written.Containers, isIt); i >= 0 {
		c.field = fmt.Sprintf("spec.containers[%d]%s", i, field)
	} else if i := slices.IndexFunc(c.written.InitContainers, isIt); i >= 0 {
		c.field = fmt.Sprintf("spec.initContainers[%d]%s", i, field)
	} else {
		c.field = agentLabelField
	}
}

// reportFault adds a finding about the workload, unless one of its owners has failed the same check at least as
// severely. For an idle workload, every fault is only a warning.
func (c *workloadChecker) reportFault(level severity, check, cause, fix string) {
	if c.idle {
		level = severityWarning
	}
	if c.ownerFailed[check] >= level {
		return
	}
	c.failed[check] = max(c.failed[check], level)
	c.addFinding(level, findingAbout(described{c.kind, c.object}, c.path+c.field, check, cause, fix))
}

// checkEnv reports a token that a container gets through env or envFrom.
func (c *workloadChecker) checkEnv(container *corev1.Container) {
	for i, env := range container.Env {
		if env.ValueFrom != nil && env.ValueFrom.SecretKeyRef != nil {
			c.pointAt(container, fmt.Sprintf(".env[%d]", i))
			from := env.ValueFrom.SecretKeyRef
			access := readOnceAccess{check: "Env", description: "env " + env.Name, fix: fixMountAsVolume}
			c.checkReadOnce(container, access, from.Name, from.Key)
		}
	}
	for i, from := range container.EnvFrom {
		if from.SecretRef != nil {
			c.pointAt(container, fmt.Sprintf(".envFrom[%d]", i))
			access := readOnceAccess{check: "EnvFrom", description: "envFrom", fix: fixMountAsVolume}
			c.checkReadOnce(container, access, from.SecretRef.Name, allKeys)
		}
	}
}

// checkMounts reports a token that a container mounts with subPath, and checks the timing of any other mounted token.
func (c *workloadChecker) checkMounts(container *corev1.Container) {
	for i, mount := range container.VolumeMounts {
		for _, secret := range kubelet.Secrets(c.volume(mount.Name)) {
			c.pointAt(container, fmt.Sprintf(".volumeMounts[%d]", i))
			if mount.SubPath == "" && mount.SubPathExpr == "" {
				c.checkTiming(container, secret)
				continue
			}
			const fix = fixMountWholeVolume + "; items can pick and rename files"
			access := readOnceAccess{check: "SubPath", description: "subPath at " + mount.MountPath, fix: fix}
			c.checkReadOnce(container, access, secret.Name, keysUnderSubPath(mount.SubPath, secret.Items)...)
		}
	}
}

// A readOnceAccess is a way of using a Secret in which the container gets the value once, at its start, and never sees
// an update: env, envFrom or subPath. Its fields are the parts of the finding.
type readOnceAccess struct{ check, description, fix string }

// checkReadOnce reports a container that reads these keys of a Secret only once, if they hold a token that the
// container will outlive.
func (c *workloadChecker) checkReadOnce(
	container *corev1.Container, access readOnceAccess, secret string, keys ...string,
) {
	t := c.target(secret)
	if t == nil || !slices.ContainsFunc(keys, t.mayBeRenewed) {
		return
	}
	if c.isJob && c.knownRunTime <= t.margin {
		return // The job is not known to outlive the token that it started with.
	}
	cause := fmt.Sprintf("Container %q takes Secret %q through %s, %s",
		container.Name, secret, access.description, effectNeverRenewed)
	// Without the resource the margin is only an estimate, and the real one could be up to twice as long.
	marginMaySuffice := t.resource == nil && (t.margin == 0 || c.knownRunTime <= 2*t.margin)
	level := severityProblem
	if !slices.ContainsFunc(keys, t.isRenewed) {
		level = severityWarning
		cause += ", if that template holds the token"
	} else if c.isJob && marginMaySuffice {
		level = severityWarning
		cause += ", unless it ends within the resource's renewBefore"
	}
	c.reportFault(level, access.check, cause, access.fix)
}

// keysUnderSubPath returns the keys of a Secret that a mount with this subPath shows, given the volume's items.
func keysUnderSubPath(subPath string, items []corev1.KeyToPath) (keys []string) {
	subPath = path.Clean(cmp.Or(subPath, "."))
	if len(items) == 0 && subPath == "." {
		return []string{allKeys}
	}
	if len(items) == 0 {
		return []string{subPath}
	}
	for _, item := range items {
		if isWithin(path.Clean(item.Path), subPath) {
			keys = append(keys, item.Key)
		}
	}
	return keys
}

// isWithin reports whether a path is equal to a folder or lies inside it. Both must be clean, and they must be both
// absolute or both relative.
func isWithin(name, folder string) bool {
	return folder == "." || strings.HasPrefix(name+"/", strings.TrimSuffix(folder, "/")+"/")
}

func (c *workloadChecker) secretName(secret string) types.NamespacedName {
	return types.NamespacedName{Namespace: c.namespace, Name: secret}
}

// target returns the target with this name in the workload's namespace, or nil if the Secret is not a target.
func (c *workloadChecker) target(secret string) *target { return c.targets[c.secretName(secret)] }

// volume returns the pod's volume with this name. If there is none, it returns a volume with no name and no source.
func (c *workloadChecker) volume(name string) *corev1.Volume {
	index := slices.IndexFunc(c.spec.Volumes, func(volume corev1.Volume) bool { return volume.Name == name })
	if index < 0 {
		return &corev1.Volume{}
	}
	return &c.spec.Volumes[index]
}

func restartsAlways(container *corev1.Container) bool {
	return ptr.Deref(container.RestartPolicy, "") == corev1.ContainerRestartPolicyAlways
}

// allContainers returns the init containers in their order, followed by the ordinary containers.
func allContainers(spec *corev1.PodSpec) []*corev1.Container {
	all := make([]*corev1.Container, 0, len(spec.InitContainers)+len(spec.Containers))
	for i := range spec.InitContainers {
		all = append(all, &spec.InitContainers[i])
	}
	for i := range spec.Containers {
		all = append(all, &spec.Containers[i])
	}
	return all
}
