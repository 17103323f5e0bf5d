package doctor

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/utils/ptr"

	"github.com/sott-operator/sott-operator/internal/core/kubelet"
)

// A source is a Secret or a ConfigMap that a volume shows.
type source struct {
	kind, name string
	items      []corev1.KeyToPath
}

// checkVolume looks for what makes kubelet give up on a whole volume, and so on the token in it.
func (p podCheck) checkVolume(ctx context.Context, volume *corev1.Volume) {
	if !slices.ContainsFunc(kubelet.Secrets(volume), func(s corev1.SecretProjection) bool { return p.target(s.Name) != nil }) {
		return
	}
	frozen := func(why, fix string) {
		p.find("FrozenVolume", p.object, fmt.Sprintf("Volume %q %s, so kubelet cannot update the token in it", volume.Name, why), fix)
	}
	for _, s := range requiredSources(volume) {
		isTarget := s.kind == "Secret" && p.target(s.name) != nil
		found := &metav1.PartialObjectMetadata{TypeMeta: metav1.TypeMeta{APIVersion: "v1", Kind: s.kind}}
		switch err := p.api.Get(ctx, types.NamespacedName{Namespace: p.namespace, Name: s.name}, found); {
		case apierrors.IsNotFound(err) && !isTarget: // For a target, the Ready condition says why.
			frozen(fmt.Sprintf("also shows %s %q, which does not exist", s.kind, s.name), "create it, take it out of the volume, or mark it optional")
		case err != nil && !apierrors.IsNotFound(err):
			p.skip("the sources of volumes in namespace %q: %v", p.namespace, err)
		}
		keys := keysOf(found)
		for _, item := range s.items {
			if keys.Len() > 0 && !keys.Has(item.Key) && (!isTarget || !p.target(s.name).writes(item.Key)) {
				frozen(fmt.Sprintf("names the key %q, which %s %q does not have", item.Key, s.kind, s.name), "correct items; the keys are "+strings.Join(sets.List(keys), ", "))
			}
		}
		// Whether the one before was immutable is stored nowhere. kubelet stops watching such a Secret while any pod on its node mounts it.
		if isTarget && !p.runningSince.IsZero() && found.CreationTimestamp.After(p.runningSince.Add(time.Second)) {
			p.find("ReplacedSecret", p.object, fmt.Sprintf("Secret %q was made again after the pod had mounted it. If the one before was immutable, the pod sees no renewal", s.name),
				"compare the pod's file expiresAt with the Secret's; if they differ, replace all of the node's pods that mount it")
		}
	}
}

func requiredSources(volume *corev1.Volume) (sources []source) {
	for _, secret := range kubelet.Secrets(volume) {
		if !ptr.Deref(secret.Optional, false) {
			sources = append(sources, source{"Secret", secret.Name, secret.Items})
		}
	}
	for _, projected := range ptr.Deref(volume.Projected, corev1.ProjectedVolumeSource{}).Sources {
		if m := projected.ConfigMap; m != nil && !ptr.Deref(m.Optional, false) {
			sources = append(sources, source{"ConfigMap", m.Name, m.Items})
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
