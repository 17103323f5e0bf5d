package doctor

import (
	"cmp"
	"context"
	"fmt"
	"path"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/utils/ptr"

	"github.com/sott-operator/sott-operator/internal/core/kubelet"
)

const (
	neverRenewed  = "so it keeps its first token after that expires"
	mountAsVolume = "mount the Secret as a volume, and read the file at each use"
	mountWhole    = "remove subPath and mount the whole volume in a folder of its own"
)

// A podCheck looks for the ways in which the pods of one workload can come to hold an expired token.
type podCheck struct {
	*examination
	*workload
	namespace string
	// failed are the checks that this workload has failed, and ownerFailed those that its owners have.
	failed, ownerFailed map[string]severity
}

func (p *podCheck) check(ctx context.Context) {
	references := secretReferences(p.spec)
	takesToken := false
	for _, reference := range references {
		name := p.secretName(reference.name)
		_, isStray := p.strays[name]
		if p.targets[name] == nil && !isStray {
			p.checkMissing(ctx, reference)
			continue
		}
		takesToken = true
		if !p.idle {
			p.used.Insert(name)
		}
	}
	if !takesToken && !p.covers(p.namespace) {
		return
	}
	p.checkLabel(ctx)
	p.checkAgents(ctx)
	// Other init containers end soon after they get their token.
	sidecars := slices.DeleteFunc(slices.Clone(p.spec.InitContainers), func(c corev1.Container) bool {
		return !restartsAlways(&c)
	})
	for _, container := range slices.Concat(sidecars, p.spec.Containers) {
		p.checkEnv(&container)
		p.checkMounts(&container)
	}
	for i := range p.spec.Volumes {
		p.checkVolume(ctx, &p.spec.Volumes[i])
	}
}

// find reports a fault, unless an owner has the same one. That of an idle workload is only a warning.
func (p *podCheck) find(level severity, check, cause, fix string) {
	if p.idle {
		level = asWarning
	}
	if p.ownerFailed[check] >= level {
		return
	}
	p.failed[check] = max(p.failed[check], level)
	p.add(level, Finding{check, describe(p.kind, p.object), cause, fix})
}

func (p *podCheck) checkEnv(container *corev1.Container) {
	for _, env := range container.Env {
		if env.ValueFrom != nil && env.ValueFrom.SecretKeyRef != nil {
			from := env.ValueFrom.SecretKeyRef
			p.checkReadOnce(container, readOnce{"Env", "env " + env.Name, mountAsVolume}, from.Name, from.Key)
		}
	}
	for _, from := range container.EnvFrom {
		if from.SecretRef != nil {
			p.checkReadOnce(container, readOnce{"EnvFrom", "envFrom", mountAsVolume}, from.SecretRef.Name, anyKey)
		}
	}
}

func (p *podCheck) checkMounts(container *corev1.Container) {
	for _, mount := range container.VolumeMounts {
		for _, secret := range kubelet.Secrets(p.volume(mount.Name)) {
			if mount.SubPath+mount.SubPathExpr == "" {
				p.checkTiming(container, secret)
				continue
			}
			const fix = mountWhole + "; items can pick and rename files"
			way := readOnce{"SubPath", "subPath at " + mount.MountPath, fix}
			p.checkReadOnce(container, way, secret.Name, keysUnder(mount.SubPath, secret.Items)...)
		}
	}
}

// A readOnce is a way to take a Secret that never shows a change.
type readOnce struct{ check, description, fix string }

// checkReadOnce reports keys that the pod outlives.
func (p *podCheck) checkReadOnce(container *corev1.Container, way readOnce, secret string, keys ...string) {
	t := p.target(secret)
	if t == nil || !slices.ContainsFunc(keys, t.mayRenew) || p.isJob && p.runsFor <= t.margin {
		return
	}
	cause := fmt.Sprintf("Container %q takes Secret %q through %s, %s",
		container.Name, secret, way.description, neverRenewed)
	level := asProblem
	if !slices.ContainsFunc(keys, t.renews) {
		level, cause = asWarning, cause+", if that template holds the token"
	} else if p.isJob && t.resource == nil && (t.margin == 0 || p.runsFor <= 2*t.margin) {
		level, cause = asWarning, cause+", unless it ends within the resource's renewBefore"
	}
	p.find(level, way.check, cause, way.fix)
}

// keysUnder returns the keys that a subPath shows.
func keysUnder(subPath string, items []corev1.KeyToPath) (keys []string) {
	subPath = path.Clean(cmp.Or(subPath, "."))
	if len(items) == 0 && subPath == "." {
		return []string{anyKey}
	}
	if len(items) == 0 {
		return []string{subPath}
	}
	for _, item := range items {
		if within(path.Clean(item.Path), subPath) {
			keys = append(keys, item.Key)
		}
	}
	return keys
}

// within reports whether a clean path is a folder or lies in it. Both are absolute, or both are relative.
func within(name, folder string) bool {
	return folder == "." || strings.HasPrefix(name+"/", strings.TrimSuffix(folder, "/")+"/")
}

func (p *podCheck) secretName(secret string) types.NamespacedName {
	return types.NamespacedName{Namespace: p.namespace, Name: secret}
}

// target returns nil if the Secret is no target.
func (p *podCheck) target(secret string) *target { return p.targets[p.secretName(secret)] }

// volume returns one with no name and no source if the pod has none of that name.
func (p *podCheck) volume(name string) *corev1.Volume {
	at := slices.IndexFunc(p.spec.Volumes, func(volume corev1.Volume) bool { return volume.Name == name })
	if at < 0 {
		return &corev1.Volume{}
	}
	return &p.spec.Volumes[at]
}

func restartsAlways(container *corev1.Container) bool {
	return ptr.Deref(container.RestartPolicy, "") == corev1.ContainerRestartPolicyAlways
}

// allContainers returns the init containers in their order, and then the others.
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
