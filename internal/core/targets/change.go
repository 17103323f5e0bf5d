package targets

import (
	"crypto/sha256"
	"encoding/json"
	"maps"
	"reflect"
	"slices"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
)

// A Change is one write to a target, worked out from one version of it. As JSON
// it is a merge patch: nil removes, and the version makes it fail on any other.
type Change struct {
	Metadata struct {
		ResourceVersion string                   `json:"resourceVersion"`
		Labels          map[string]*string       `json:"labels,omitempty"`
		Annotations     map[string]*string       `json:"annotations,omitempty"`
		OwnerReferences *[]metav1.OwnerReference `json:"ownerReferences,omitempty"`
	} `json:"metadata"`
	Data map[string][]byte `json:"data,omitempty"`

	secret         types.NamespacedName
	create, delete bool
}

// Update returns the change that gives a Secret this content, or nil if it has
// it. A nil Secret is created.
func Update(current *Secret, owner Owner, content Content) *Change {
	create := current == nil
	if create {
		current = &Secret{NamespacedName: content.target.NamespacedName}
	}
	spec, old := content.target.Spec, current.record
	labels, _ := current.share(spec.Labels, current.labels(), old.Labels)
	annotations, _ := current.share(spec.Annotations, current.annotations(), old.Annotations)
	next := current.nextRecord(owner, content, create)
	next.Labels, next.Annotations = slices.Sorted(maps.Keys(labels)), slices.Sorted(maps.Keys(annotations))

	annotations[v1alpha1.OwnerAnnotation] = owner.String()
	if managedBy, present := current.labels()[v1alpha1.ManagedByLabel]; !present {
		labels[v1alpha1.ManagedByLabel] = v1alpha1.ManagedBy
	} else if managedBy == v1alpha1.ManagedBy && old.ManagedBy != "" {
		labels[v1alpha1.ManagedByLabel] = old.ManagedBy
	}

	change := current.newChange(content.data, slices.DeleteFunc(old.keys(), func(key string) bool { return slices.Contains(next.keys(), key) }))
	change.create = create
	change.Metadata.Labels = diff(current.labels(), labels, old.Labels)
	change.Metadata.Annotations = diff(current.annotations(), annotations, old.Annotations)
	// The garbage collector would delete a handed-over Secret whole, and takes a reference across namespaces as broken.
	if !owner.Terminating {
		change.setReference(current, owner, next.Created && current.Namespace == owner.Namespace)
	}

	unchanged := len(change.Data)+len(change.Metadata.Labels)+len(change.Metadata.Annotations) == 0 && change.Metadata.OwnerReferences == nil
	if unchanged && reflect.DeepEqual(next, old) && !current.restored() {
		return nil
	}
	next.UID = current.uid
	encoded, _ := json.Marshal(next) //nolint:gosec // It has only strings and numbers, and "secret" is a name.
	change.Metadata.Annotations[v1alpha1.RecordAnnotation] = new(string(encoded))
	return change
}

// Removal returns the change that takes all that the operator wrote out of a
// Secret, or nil if the Secret is not the operator's to change. Gone says that
// the owner no longer exists.
func Removal(current *Secret, owner Owner, gone bool) *Change {
	if current == nil || !current.written || current.Conflict(owner) != nil {
		return nil
	}
	old := current.record
	if old.Owner != "" && old.Owner != owner.String() {
		return nil // It was written for another, and handed on to one that may be yet to come.
	}
	if gone && old.Created && current.Namespace == owner.Namespace {
		return nil // It is the garbage collector's, which honours --cascade=orphan.
	}
	change := current.newChange(nil, old.keys())
	change.delete = old.Created && len(change.Data) == len(current.digests)

	change.Metadata.Labels = diff(current.labels(), nil, old.Labels)
	if current.hasManagedByLabel {
		change.Metadata.Labels[v1alpha1.ManagedByLabel] = nil
		if old.ManagedBy != "" {
			change.Metadata.Labels[v1alpha1.ManagedByLabel] = &old.ManagedBy
		}
	}
	change.Metadata.Annotations = diff(current.annotations(), nil, old.Annotations)
	change.Metadata.Annotations[v1alpha1.RecordAnnotation] = nil
	// A hand-over is someone else's word. A Secret that was restored ahead of its resource keeps its owner too, so that renewal can resume.
	if old.Created && (!gone || !current.restored()) {
		change.Metadata.Annotations[v1alpha1.OwnerAnnotation] = nil
	}
	change.setReference(current, owner, false)
	return change
}

func (s *Secret) restored() bool { return s.record.UID != "" && s.record.UID != s.uid }

func (s *Secret) nextRecord(owner Owner, content Content, create bool) record {
	spec, next := content.target.Spec, s.record
	next.Created = next.Created || create || slices.ContainsFunc(s.references, owner.is)
	next.Format, next.Secret, next.Owner, next.ManagedBy = recordFormat, s.String(), owner.String(), ""
	next.Key, next.Origin, next.ReserveEndsAt = spec.Key, content.token.Origin, content.reserveEndsAt

	next.Templates = nil
	for name := range spec.Templates {
		if _, rendered := content.data[name]; rendered {
			next.Templates = append(next.Templates, name)
		}
	}
	if content.Problem != nil {
		next.Templates = append(next.Templates, s.record.Templates...) // The last good content stays.
	}
	slices.Sort(next.Templates)
	next.Templates = slices.Compact(next.Templates)
	return next
}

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

// setReference keeps others' references. It replaces one with a stale UID, or that is not the controller though no other is.
func (c *Change) setReference(current *Secret, owner Owner, wanted bool) {
	ours := slices.IndexFunc(current.references, owner.is)
	if !wanted && ours < 0 || wanted && ours >= 0 && current.references[ours].UID == owner.UID && controlled(current.references) {
		return
	}
	references := slices.DeleteFunc(slices.Clone(current.references), owner.is)
	if wanted {
		// Without blockOwnerDeletion, which would need a right on the owner's finalizers.
		references = append(references, metav1.OwnerReference{
			APIVersion: apiVersion, Kind: owner.Kind, Name: owner.Name, UID: owner.UID, Controller: new(!controlled(references)),
		})
	}
	c.Metadata.OwnerReferences = &references
}

func controlled(references []metav1.OwnerReference) bool {
	return metav1.GetControllerOfNoCopy(&metav1.ObjectMeta{OwnerReferences: references}) != nil
}

func (o Owner) is(reference metav1.OwnerReference) bool {
	return reference.Kind == o.Kind && reference.Name == o.Name && reference.APIVersion == apiVersion
}

// diff returns the patch that gives have the entries of want, and removes what else was written before.
func diff(have, want map[string]string, before []string) map[string]*string {
	patch := map[string]*string{}
	for _, key := range before {
		_, present := have[key]
		if _, wanted := want[key]; present && !wanted {
			patch[key] = nil
		}
	}
	for key, value := range want {
		if old, present := have[key]; !present || old != value {
			patch[key] = &value
		}
	}
	return patch
}
