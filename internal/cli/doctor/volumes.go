package doctor

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/utils/ptr"

	"github.com/sott-operator/sott-operator/internal/cli/inventory"
	"github.com/sott-operator/sott-operator/internal/core/kubelet"
)

// A volumeSource is a Secret or a ConfigMap from which a volume gets files.
type volumeSource struct {
	kind  inventory.Kind
	name  string
	items []corev1.KeyToPath
}

// checkVolume checks that every required source and key of a volume with a token exists. If one is missing, kubelet
// stops updating the whole volume, including the token. Such a volume is called frozen.
func (c *workloadChecker) checkVolume(volume *corev1.Volume) {
	isTarget := func(secret corev1.SecretProjection) bool { return c.target(secret.Name) != nil }
	if !slices.ContainsFunc(kubelet.Secrets(volume), isTarget) {
		return
	}
	for _, source := range requiredSources(volume) {
		var t *target
		if source.kind == inventory.KindSecret {
			t = c.target(source.name)
		}
		object, err := c.objects.metadata(source.kind, types.NamespacedName{Namespace: c.namespace, Name: source.name})
		switch {
		case errors.Is(err, errElsewhere) && t != nil:
			c.checkItemsOfFutureTarget(volume, source, t)
		case err != nil:
			c.noteUnreadableSources(source.kind, err)
		case object != nil:
			c.checkItems(volume, source, t)
			if t != nil {
				c.checkRecreatedSecret(object)
			}
		case t == nil: // A missing target is not reported here, because the Ready condition explains it.
			why := fmt.Sprintf("also shows %s %q, which does not exist", source.kind, source.name)
			c.reportFrozenVolume(volume, why, "create it, take it out of the volume, or mark it optional")
		}
	}
}

func (c *workloadChecker) noteUnreadableSources(kind inventory.Kind, err error) {
	c.noteUnreadable(err, "the %ss that pods take in namespace %q", kind, c.namespace)
}

func (c *workloadChecker) reportFrozenVolume(volume *corev1.Volume, why, fix string) {
	cause := fmt.Sprintf("Volume %q %s, so kubelet cannot update the token in it", volume.Name, why)
	c.reportFault(severityProblem, "FrozenVolume", cause, fix)
}

// checkItems reports each of the volume's items that names a key that the source does not have. t is nil if the source
// is not a target.
func (c *workloadChecker) checkItems(volume *corev1.Volume, source volumeSource, t *target) {
	for _, item := range source.items {
		if t != nil && t.hasKey(item.Key) {
			continue
		}
		keys := c.objects.keys(source.kind, c.secretName(source.name))
		if keys.Len() == 0 {
			c.noteUnchecked("the keys of %s %q in namespace %q: its metadata names none",
				source.kind, source.name, c.namespace)
		} else if !keys.Has(item.Key) {
			why := fmt.Sprintf("names the key %q, which %s %q does not have", item.Key, source.kind, source.name)
			c.reportFrozenVolume(volume, why, "correct items; the keys are "+strings.Join(sets.List(keys), ", "))
		}
	}
}

// checkItemsOfFutureTarget warns of each item that names a key which the operator will not write to a target.
// This is only a warning, because the Secret is not in the input, and someone else may add the key.
func (c *workloadChecker) checkItemsOfFutureTarget(volume *corev1.Volume, source volumeSource, t *target) {
	for _, item := range source.items {
		if !t.hasKey(item.Key) {
			cause := fmt.Sprintf("Volume %q names the key %q, which the operator does not write to Secret %q",
				volume.Name, item.Key, source.name)
			c.reportFault(severityWarning, "FrozenVolume", cause, "correct items, or the target's key and templates")
		}
	}
}

// checkRecreatedSecret warns about a target that was created after the pod started, and so has replaced an earlier
// Secret. If that earlier Secret was immutable, kubelet does not watch the name again while any pod on its node mounts
// it. This is only a warning, because nothing records whether it was immutable.
func (c *workloadChecker) checkRecreatedSecret(secret *metav1.PartialObjectMetadata) {
	if c.pod == nil {
		return
	}
	since := runningSince(c.pod)
	if since.IsZero() || !secret.CreationTimestamp.After(since.Add(time.Second)) {
		return
	}
	const (
		format = "Secret %q was made again after the pod had mounted it. " +
			"If the one before was immutable, the pod sees no renewal"
		fix = "compare the pod's file expiresAt with the Secret's; " +
			"if they differ, replace all of the node's pods that mount it"
	)
	c.reportFault(severityWarning, "ReplacedSecret", fmt.Sprintf(format, secret.Name), fix)
}

// requiredSources returns the Secrets of a volume, and the ConfigMaps projected into it, that are not marked optional.
func requiredSources(volume *corev1.Volume) (sources []volumeSource) {
	for _, secret := range kubelet.Secrets(volume) {
		if !ptr.Deref(secret.Optional, false) {
			sources = append(sources, volumeSource{inventory.KindSecret, secret.Name, secret.Items})
		}
	}
	for _, projected := range ptr.Deref(volume.Projected, corev1.ProjectedVolumeSource{}).Sources {
		if configMap := projected.ConfigMap; configMap != nil && !ptr.Deref(configMap.Optional, false) {
			sources = append(sources, volumeSource{inventory.KindConfigMap, configMap.Name, configMap.Items})
		}
	}
	return sources
}
