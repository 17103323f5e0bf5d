package doctor

import (
	"cmp"
	"context"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/internal/core/kubelet"
)

// A podCheck looks for the ways in which a pod can come to hold an expired token.
type podCheck struct {
	*examination
	object, namespace string
	spec              *corev1.PodSpec
	// A Job gets a fresh token at its start. runsFor is how long it is known to run: its deadline, or its age.
	isJob   bool
	runsFor time.Duration
	// runningSince is zero unless this is a pod that has started.
	runningSince time.Time
}

func (p podCheck) check(ctx context.Context) {
	// Other init containers end soon after they get their token.
	sidecars := slices.DeleteFunc(slices.Clone(p.spec.InitContainers), func(c corev1.Container) bool {
		return c.RestartPolicy == nil || *c.RestartPolicy != corev1.ContainerRestartPolicyAlways
	})
	for _, container := range slices.Concat(sidecars, p.spec.Containers) {
		p.checkContainer(&container)
	}
	for i := range p.spec.Volumes {
		p.checkVolume(ctx, &p.spec.Volumes[i])
	}
}

func (p podCheck) checkContainer(container *corev1.Container) {
	const mountIt = "mount the Secret as a volume, and read the file at each use"
	frozen := func(check, secret, way, fix string) {
		p.find(check, p.object, fmt.Sprintf("Container %q takes Secret %q through %s, so it keeps its first token after that expires", container.Name, secret, way), fix)
	}
	for _, env := range container.Env {
		if from := env.ValueFrom; from != nil && from.SecretKeyRef != nil && p.renewed(from.SecretKeyRef.Name, from.SecretKeyRef.Key) {
			frozen("Env", from.SecretKeyRef.Name, "env "+env.Name, mountIt)
		}
	}
	for _, from := range container.EnvFrom {
		if from.SecretRef != nil && p.renewed(from.SecretRef.Name, "") {
			frozen("EnvFrom", from.SecretRef.Name, "envFrom", mountIt)
		}
	}
	for _, mount := range container.VolumeMounts {
		at := slices.IndexFunc(p.spec.Volumes, func(volume corev1.Volume) bool { return volume.Name == mount.Name })
		if at < 0 {
			continue
		}
		const wholeVolume = "remove subPath and mount the whole volume in a folder of its own"
		partial := mount.SubPath+mount.SubPathExpr != ""
		if partial && p.spec.Volumes[at].EmptyDir != nil && p.agentWrites(mount.Name) {
			p.find("SubPath", p.object, fmt.Sprintf("Container %q takes sott-agent's files through subPath at %s, so it keeps its first token after that expires", container.Name, mount.MountPath), wholeVolume)
		}
		for _, secret := range kubelet.Secrets(&p.spec.Volumes[at]) {
			if !partial {
				p.checkTiming(container, secret)
			} else if slices.ContainsFunc(keysUnder(mount, secret.Items), func(key string) bool { return p.renewed(secret.Name, key) }) {
				frozen("SubPath", secret.Name, "subPath at "+mount.MountPath, wholeVolume+"; items can pick and rename files")
			}
		}
	}
}

func (p podCheck) agentWrites(volume string) bool {
	return slices.ContainsFunc(slices.Concat(p.spec.InitContainers, p.spec.Containers), func(c corev1.Container) bool {
		return isAgent(&c) && slices.ContainsFunc(c.VolumeMounts, func(mount corev1.VolumeMount) bool { return mount.Name == volume })
	})
}

// keysUnder returns the keys that a subPath shows. The empty key stands for any.
func keysUnder(mount corev1.VolumeMount, items []corev1.KeyToPath) (keys []string) {
	subPath := path.Clean(cmp.Or(mount.SubPath, "."))
	if len(items) == 0 && subPath == "." {
		return []string{""}
	}
	if len(items) == 0 {
		return []string{subPath}
	}
	for _, item := range items {
		if subPath == "." || strings.HasPrefix(path.Clean(item.Path)+"/", subPath+"/") {
			keys = append(keys, item.Key)
		}
	}
	return keys
}

func (p podCheck) target(secret string) *target {
	return p.targets[types.NamespacedName{Namespace: p.namespace, Name: secret}]
}

// renewed reports whether the pod outlives the value that a key has at its start. The empty key stands for any.
func (p podCheck) renewed(secret, key string) bool {
	t := p.target(secret)
	return t.renews(key) && (!p.isJob || p.runsFor > t.margin)
}
