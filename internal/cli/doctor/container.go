package doctor

import (
	"cmp"
	"fmt"
	"path"
	"regexp"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/kubelet"
)

// A podCheck looks for the ways of taking a Secret that kubelet never updates.
type podCheck struct {
	*examination
	object, namespace string
	volumes           []corev1.Volume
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
		at := slices.IndexFunc(p.volumes, func(volume corev1.Volume) bool { return volume.Name == mount.Name })
		if at < 0 || mount.SubPath+mount.SubPathExpr == "" {
			continue
		}
		for _, secret := range kubelet.Secrets(&p.volumes[at]) {
			if slices.ContainsFunc(keysUnder(mount, secret.Items), func(key string) bool { return p.renewed(secret.Name, key) }) {
				frozen("SubPath", secret.Name, "subPath at "+mount.MountPath, "remove subPath and mount the whole volume in a folder of its own; items can pick and rename files")
			}
		}
	}
}

// keysUnder returns the keys that a subPath shows. The empty key stands for any.
func keysUnder(mount corev1.VolumeMount, items []corev1.KeyToPath) (keys []string) {
	subPath := path.Clean(cmp.Or(mount.SubPath, "."))
	if subPath == "." {
		return []string{""}
	}
	if len(items) == 0 {
		return []string{subPath}
	}
	for _, item := range items {
		if strings.HasPrefix(path.Clean(item.Path)+"/", subPath+"/") {
			keys = append(keys, item.Key)
		}
	}
	return keys
}

var changingField = regexp.MustCompile(`\.(Token|NotBefore|ExpiresAt)\b`)

// renewed reports whether a key of a Secret changes at each renewal. The empty key stands for any.
func (p podCheck) renewed(secret, key string) bool {
	target := p.targets[types.NamespacedName{Namespace: p.namespace, Name: secret}]
	return target != nil && (slices.Contains([]string{"", target.Key, v1alpha1.NotBeforeKey, v1alpha1.ExpiresAtKey}, key) || changingField.MatchString(target.Templates[key]))
}
