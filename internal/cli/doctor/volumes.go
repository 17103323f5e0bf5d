package doctor

import (
	"context"
	"encoding/json"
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

// A source is a Secret or a ConfigMap that a volume shows.
type source struct {
	kind  inventory.Kind
	name  string
	items []corev1.KeyToPath
}

// checkVolume looks for what makes kubelet give up on a whole volume, and so on the token in it.
func (p *podCheck) checkVolume(ctx context.Context, volume *corev1.Volume) {
	isTarget := func(secret corev1.SecretProjection) bool { return p.target(secret.Name) != nil }
	if !slices.ContainsFunc(kubelet.Secrets(volume), isTarget) {
		return
	}
	for _, s := range requiredSources(volume) {
		var t *target
		if s.kind == inventory.Secrets {
			t = p.target(s.name)
		}
		found, err := p.metadata.Get(ctx, s.kind, types.NamespacedName{Namespace: p.namespace, Name: s.name})
		switch {
		case err != nil:
			p.skipSources(s.kind, err)
		case found != nil:
			p.checkItems(volume, s, found, t)
			if t != nil {
				p.checkReplaced(found)
			}
		case t == nil: // For a target, the Ready condition says why it is missing.
			p.findFrozen(volume, fmt.Sprintf("also shows %s %q, which does not exist", s.kind, s.name),
				"create it, take it out of the volume, or mark it optional")
		}
	}
}

func (p *podCheck) skipSources(kind inventory.Kind, err error) {
	p.skip("the %ss that pods take in namespace %q: %v", kind, p.namespace, err)
}

func (p *podCheck) findFrozen(volume *corev1.Volume, why, fix string) {
	cause := fmt.Sprintf("Volume %q %s, so kubelet cannot update the token in it", volume.Name, why)
	p.find(asProblem, "FrozenVolume", cause, fix)
}

// checkItems looks for a key that the source lacks. The target is nil if the source is none.
func (p *podCheck) checkItems(volume *corev1.Volume, s source, found *metav1.PartialObjectMetadata, t *target) {
	for _, item := range s.items {
		if t != nil && t.writes(item.Key) {
			continue
		}
		keys := keysOf(found)
		if keys.Len() == 0 {
			p.skip("the keys of %s %q in namespace %q: its metadata names none", s.kind, s.name, p.namespace)
		} else if !keys.Has(item.Key) {
			p.findFrozen(volume, fmt.Sprintf("names the key %q, which %s %q does not have", item.Key, s.kind, s.name),
				"correct items; the keys are "+strings.Join(sets.List(keys), ", "))
		}
	}
}

// checkReplaced warns of a target that is younger than the pod. kubelet stops watching an immutable Secret while any
// pod on its node mounts it, and whether the one before was immutable is stored nowhere.
func (p *podCheck) checkReplaced(secret *metav1.PartialObjectMetadata) {
	if p.pod == nil {
		return
	}
	since := runningSince(p.pod)
	if since.IsZero() || !secret.CreationTimestamp.After(since.Add(time.Second)) {
		return
	}
	const (
		format = "Secret %q was made again after the pod had mounted it. " +
			"If the one before was immutable, the pod sees no renewal"
		fix = "compare the pod's file expiresAt with the Secret's; " +
			"if they differ, replace all of the node's pods that mount it"
	)
	p.find(asWarning, "ReplacedSecret", fmt.Sprintf(format, secret.Name), fix)
}

func requiredSources(volume *corev1.Volume) (sources []source) {
	for _, secret := range kubelet.Secrets(volume) {
		if !ptr.Deref(secret.Optional, false) {
			sources = append(sources, source{inventory.Secrets, secret.Name, secret.Items})
		}
	}
	for _, projected := range ptr.Deref(volume.Projected, corev1.ProjectedVolumeSource{}).Sources {
		if m := projected.ConfigMap; m != nil && !ptr.Deref(m.Optional, false) {
			sources = append(sources, source{inventory.ConfigMaps, m.Name, m.Items})
		}
	}
	return sources
}

// keysOf goes by managedFields, which name an object's keys and not their values. It is empty if they do not say.
func keysOf(object *metav1.PartialObjectMetadata) sets.Set[string] {
	keys := sets.New[string]()
	for _, entry := range object.ManagedFields {
		var fields map[string]map[string]json.RawMessage
		if entry.FieldsV1 == nil || json.Unmarshal(entry.FieldsV1.GetRawBytes(), &fields) != nil {
			continue
		}
		for _, section := range []string{"f:data", "f:stringData", "f:binaryData"} {
			for field := range fields[section] {
				if key, isKey := strings.CutPrefix(field, "f:"); isKey {
					keys.Insert(key)
				}
			}
		}
	}
	return keys
}
