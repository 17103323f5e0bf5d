// Package kubelet holds what the operator knows of how a Secret reaches a pod.
package kubelet

import (
	"time"

	corev1 "k8s.io/api/core/v1"
)

// Delay is how late a changed Secret may show in a pod: kubelet syncs each pod
// once a minute by default, plus up to half as much again.
const Delay = 90 * time.Second

// Secrets returns the Secrets that a volume shows.
func Secrets(volume *corev1.Volume) (shown []corev1.SecretProjection) {
	if volume.Secret != nil {
		shown = append(shown, corev1.SecretProjection{LocalObjectReference: corev1.LocalObjectReference{Name: volume.Secret.SecretName}, Items: volume.Secret.Items, Optional: volume.Secret.Optional})
	}
	if volume.Projected != nil {
		for _, source := range volume.Projected.Sources {
			if source.Secret != nil {
				shown = append(shown, *source.Secret)
			}
		}
	}
	return shown
}
