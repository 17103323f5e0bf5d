package targets

import (
	"crypto/sha256"
	"encoding/json"
	"maps"
	"reflect"
	"slices"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
)

// A Change is one write to a target, computed from one version of the Secret. Its JSON is a merge patch, in which a
// nil value removes an entry. The resourceVersion in the patch makes the write fail if the Secret has changed since.
type Change struct {
	Metadata struct {
		ResourceVersion string                   `json:"resourceVersion"`
		Labels          map[string]*string       `json:"labels,omitempty"`
		Annotations     map[string]*string       `json:"annotations,omitempty"`
		OwnerReferences *[]metav1.OwnerReference `json:"ownerReferences,omitempty"`
	} `json:"metadata"`
	Data map[string][]byte `json:"data,omitempty"`

	secret types.NamespacedName
	// create and delete say that the Secret is to be created or deleted, instead of patched.
	create, delete bool
	// lingers says that the Secret will outlast its deletion, because it has finalizers.
	lingers bool
}

// Update returns the change that gives a Secret this content, or nil if the Secret is up to date.
// If current is nil, the change creates the Secret.
func Update(current *Secret, owner Owner, content Content) *Change {
	create := current == nil
	if create {
		current = &Secret{NamespacedName: content.target.NamespacedName}
	}
	spec := content.target.Spec
	old := current.record
	labels, _ := current.writableEntries(spec.Labels, current.labels(), old.Labels)
	annotations, _ := current.writableEntries(spec.Annotations, current.annotations(), old.Annotations)
	next := current.nextRecord(owner, content, create)
	next.Labels = slices.Sorted(maps.Keys(labels))
	next.Annotations = slices.Sorted(maps.Keys(annotations))

	annotations[v1alpha1.OwnerAnnotation] = owner.String()
	if managedBy, present := current.labels()[v1alpha1.ManagedByLabel]; !present {
		labels[v1alpha1.ManagedByLabel] = v1alpha1.ManagedBy
	} else if managedBy == v1alpha1.ManagedBy && old.ManagedBy != "" {
		// The record is of format 1, and has someone else's value of the label. That value is put back.
		labels[v1alpha1.ManagedByLabel] = old.ManagedBy
	}

	obsoleteKeys := slices.DeleteFunc(old.dataKeys(), func(key string) bool {
		return slices.Contains(next.dataKeys(), key)
	})
	change := current.newChange(content.data, obsoleteKeys)
	change.create = create
	change.Metadata.Labels = mergePatch(current.labels(), labels, old.Labels)
	change.Metadata.Annotations = mergePatch(current.annotations(), annotations, old.Annotations)
	if !owner.Terminating {
		// An adopted Secret gets no owner reference, because the garbage collector would delete it with all its other
		// data. Nor does a Secret in another namespace, because the garbage collector treats such an owner as absent.
		wantReference := next.Created && current.Namespace == owner.Namespace
		change.setOwnerReference(current, owner, wantReference)
	}

	if change.isEmpty() && reflect.DeepEqual(next, old) && !current.wasRestored() {
		return nil
	}
	next.UID = current.uid
	encoded, _ := json.Marshal(next) //nolint:gosec // Encoding cannot fail, and the field "secret" is only a name.
	change.Metadata.Annotations[v1alpha1.RecordAnnotation] = new(string(encoded))
	return change
}

// Removal returns the next change that releases a target, by removing everything that the operator wrote to it. It
// returns nil if there is nothing more to do. The argument ownerGone says that the resource no longer exists.
//
// The change deletes the Secret if the operator created it and it has no other data. A finalizer keeps such a Secret
// in place with all its data, so Removal then returns a second change, which empties it.
func Removal(current *Secret, owner Owner, ownerGone bool) *Change {
	if !current.OwnedBy(owner) || !current.writtenByOperator || current.secretType != corev1.SecretTypeOpaque {
		return nil
	}
	old := current.record
	if old.Owner != "" && old.Owner != owner.String() {
		// The Secret was written for another resource and then handed over to this one, which may not exist yet.
		return nil
	}
	if ownerGone && old.Created && current.Namespace == owner.Namespace && !current.terminating {
		// The Secret was given an owner reference, so it is left to the garbage collector, which honours
		// --cascade=orphan.
		return nil
	}
	change := current.newChange(nil, old.dataKeys())
	removesAllData := len(change.Data) == len(current.digests)
	change.delete = old.Created && removesAllData && !current.terminating
	change.lingers = current.hasFinalizers
	if current.immutable && !change.delete {
		return nil // The API server would refuse the patch.
	}

	change.Metadata.Labels = mergePatch(current.labels(), nil, old.Labels)
	if current.hasManagedByLabel {
		change.Metadata.Labels[v1alpha1.ManagedByLabel] = nil
		if old.ManagedBy != "" {
			change.Metadata.Labels[v1alpha1.ManagedByLabel] = &old.ManagedBy
		}
	}
	change.Metadata.Annotations = mergePatch(current.annotations(), nil, old.Annotations)
	change.Metadata.Annotations[v1alpha1.RecordAnnotation] = nil
	// An adopted Secret keeps its owner annotation, because someone else wrote it. A Secret that was restored from a
	// backup before its resource keeps it too, so that renewal resumes once the resource is restored. So does one
	// that waits for a finalizer, which would otherwise be a conflict if it became a target again.
	restoredBeforeOwner := ownerGone && current.wasRestored()
	if old.Created && !restoredBeforeOwner && !current.terminating {
		change.Metadata.Annotations[v1alpha1.OwnerAnnotation] = nil
	}
	change.setOwnerReference(current, owner, false)
	return change
}

// isEmpty reports whether the patch changes nothing.
func (c *Change) isEmpty() bool {
	return len(c.Data) == 0 && len(c.Metadata.Labels) == 0 && len(c.Metadata.Annotations) == 0 &&
		c.Metadata.OwnerReferences == nil
}

// wasRestored reports whether the Secret was created anew with its old record, as a restore from backup does.
func (s *Secret) wasRestored() bool { return s.record.UID != "" && s.record.UID != s.uid }

// nextRecord returns the record to write with this content. The caller sets its Labels, Annotations and UID.
func (s *Secret) nextRecord(owner Owner, content Content, create bool) Record {
	spec := content.target.Spec
	next := s.record
	next.Created = next.Created || create || slices.ContainsFunc(s.ownerReferences, owner.matchesReference)
	next.Format = recordFormat
	next.Secret = s.String()
	next.Owner = owner.String()
	next.ManagedBy = ""
	next.Source = content.Source
	next.Key = spec.Key
	next.Origin = content.token.Origin
	next.ReserveEndsAt = content.reserveEndsAt

	next.Templates = nil
	next.StaleTemplates = nil
	for name := range spec.Templates {
		if _, rendered := content.data[name]; rendered {
			next.Templates = append(next.Templates, name)
		}
	}
	// While a template fails, the keys that were rendered before stay in the Secret with their last values.
	sameToken := s.Token != nil && s.Token.Equal(content.token)
	for _, name := range s.record.Templates {
		if _, rewritten := content.data[name]; rewritten || len(content.TemplateProblems) == 0 {
			continue
		}
		next.Templates = append(next.Templates, name)
		if !sameToken || slices.Contains(s.record.StaleTemplates, name) {
			next.StaleTemplates = append(next.StaleTemplates, name)
		}
	}
	slices.Sort(next.Templates)
	return next
}

// newChange returns a change that sets some keys of the data and removes others.
// It leaves out the keys for which the Secret is already as wanted.
func (s *Secret) newChange(set map[string][]byte, remove []string) *Change {
	change := &Change{secret: s.NamespacedName, Data: map[string][]byte{}}
	change.Metadata.ResourceVersion = s.Version
	for _, key := range remove {
		if _, present := s.digests[key]; present {
			change.Data[key] = nil
		}
	}
	for key, value := range set {
		if s.digests[key] != sha256.Sum256(value) {
			change.Data[key] = value
		}
	}
	return change
}

// setOwnerReference adds or removes the reference to the owner, and keeps all other references. It replaces an
// existing reference to the owner if its UID is out of date, or if the Secret has no controller reference at all.
func (c *Change) setOwnerReference(current *Secret, owner Owner, wanted bool) {
	existing := current.ownerReferences
	index := slices.IndexFunc(existing, owner.matchesReference)
	present := index >= 0
	if !wanted && !present {
		return
	}
	if wanted && present && existing[index].UID == owner.UID && hasController(existing) {
		return
	}
	references := slices.DeleteFunc(slices.Clone(existing), owner.matchesReference)
	if wanted {
		// BlockOwnerDeletion is not set, because that would need permission to update the owner's finalizers.
		references = append(references, metav1.OwnerReference{
			APIVersion: apiVersion,
			Kind:       owner.Kind,
			Name:       owner.Name,
			UID:        owner.UID,
			Controller: new(!hasController(references)),
		})
	}
	c.Metadata.OwnerReferences = &references
}

func hasController(references []metav1.OwnerReference) bool {
	return metav1.GetControllerOfNoCopy(&metav1.ObjectMeta{OwnerReferences: references}) != nil
}

// mergePatch returns the patch that sets the wanted labels or annotations. The patch also removes the entries that the
// operator wrote earlier, as recordedKeys lists them, and that are no longer wanted.
func mergePatch(existing, wanted map[string]string, recordedKeys []string) map[string]*string {
	patch := map[string]*string{}
	for _, key := range recordedKeys {
		_, present := existing[key]
		_, stillWanted := wanted[key]
		if present && !stillWanted {
			patch[key] = nil
		}
	}
	for key, value := range wanted {
		if old, present := existing[key]; !present || old != value {
			patch[key] = &value
		}
	}
	return patch
}
