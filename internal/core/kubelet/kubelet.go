// Package kubelet describes how kubelet delivers a Secret to a pod's files, and assesses whether a renewed token gets
// there before the old one ends. The operator uses it for the condition SafeToMount and for pod refresh, and
// `sott doctor` uses it to examine pods.
package kubelet

import (
	"time"

	corev1 "k8s.io/api/core/v1"
)

// Delay is kubelet's delay: how long a change to a Secret may take to reach a pod's files.
// By default kubelet syncs each pod once a minute, with a jitter of up to half a minute.
const Delay = 90 * time.Second

// Secrets returns the Secrets that a secret volume or a projected volume takes its files from.
func Secrets(volume *corev1.Volume) []corev1.SecretProjection {
	var secrets []corev1.SecretProjection
	if volume.Secret != nil {
		secrets = append(secrets, corev1.SecretProjection{
			LocalObjectReference: corev1.LocalObjectReference{Name: volume.Secret.SecretName},
			Items:                volume.Secret.Items,
			Optional:             volume.Secret.Optional,
		})
	}
	if volume.Projected != nil {
		for _, source := range volume.Projected.Sources {
			if source.Secret != nil {
				secrets = append(secrets, *source.Secret)
			}
		}
	}
	return secrets
}
