package targets

import (
	"cmp"
	"crypto/sha256"
	"maps"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/redact"
	"github.com/sott-operator/sott-operator/internal/core/token"
)

// A Secret is what the operator keeps of one version of a target. Of the data it
// has only the token and digests, so its size does not depend on what others store.
type Secret struct {
	types.NamespacedName
	Version string
	// Token is what the Secret claims to hold, or nil. Only its seal can vouch for it.
	Token *token.Token

	uid        types.UID
	secretType corev1.SecretType
	immutable  bool
	references []metav1.OwnerReference
	digests    map[string][sha256.Size]byte

	// The operator's two annotations and its label are kept as fields, since even the smallest map takes over 300
	// bytes. So the maps of all others are nil for most targets.
	owner             string
	record            record
	hasManagedByLabel bool
	otherLabels       map[string]string
	otherAnnotations  map[string]string

	// othersSize counts the bytes of data that the operator did not write.
	othersSize int
	// written is [Written]. Copied marks a copy of a target that no one has handed over since.
	written, copied bool
}

// maxTokenSize is above the largest token of any kind.
const maxTokenSize = 64 << 10

// Summarize reduces a Secret to what the operator keeps of it.
func Summarize(full *corev1.Secret) *Secret {
	s := &Secret{
		NamespacedName: types.NamespacedName{Namespace: full.Namespace, Name: full.Name},
		Version:        full.ResourceVersion,
		uid:            full.UID,
		owner:          full.Annotations[v1alpha1.OwnerAnnotation],
		secretType:     full.Type,
		immutable:      full.Immutable != nil && *full.Immutable,
		references:     full.OwnerReferences,
		digests:        make(map[string][sha256.Size]byte, len(full.Data)),
	}
	s.otherAnnotations = without(full.Annotations,
		v1alpha1.OwnerAnnotation, v1alpha1.RecordAnnotation, corev1.LastAppliedConfigAnnotation)
	s.hasManagedByLabel = full.Labels[v1alpha1.ManagedByLabel] == v1alpha1.ManagedBy
	if s.hasManagedByLabel {
		s.otherLabels = without(full.Labels, v1alpha1.ManagedByLabel)
	} else {
		s.otherLabels = without(full.Labels)
	}
	s.record = recordOf(&full.ObjectMeta)
	s.written = s.record.writtenTo(&full.ObjectMeta)
	if !s.written && s.record.Secret != "" {
		s.copied, s.record = s.record.Owner == s.owner, record{}
	}
	ours := s.record.keys()
	for key, value := range full.Data {
		s.digests[key] = sha256.Sum256(value)
		if !slices.Contains(ours, key) {
			s.othersSize += len(value)
		}
	}
	value := full.Data[s.record.Key]
	notBefore, startErr := time.Parse(time.RFC3339, string(full.Data[v1alpha1.NotBeforeKey]))
	expiresAt, endErr := time.Parse(time.RFC3339, string(full.Data[v1alpha1.ExpiresAtKey]))
	if len(value) > 0 && len(value) <= maxTokenSize && startErr == nil && endErr == nil && plausible(notBefore) && plausible(expiresAt) {
		s.Token = &token.Token{
			Value: redact.New(string(value)), Origin: s.record.Origin,
			NotBefore: notBefore.Truncate(time.Second), ExpiresAt: expiresAt.Truncate(time.Second),
		}
	}
	return s
}

// without returns a copy of a map that lacks some keys, or nil if nothing is left.
func without(entries map[string]string, keys ...string) map[string]string {
	var rest map[string]string
	for key, value := range entries {
		if slices.Contains(keys, key) {
			continue
		}
		if rest == nil {
			rest = map[string]string{}
		}
		rest[key] = value
	}
	return rest
}

// labels returns all of the Secret's labels.
func (s *Secret) labels() map[string]string {
	all := map[string]string{}
	maps.Copy(all, s.otherLabels)
	if s.hasManagedByLabel {
		all[v1alpha1.ManagedByLabel] = v1alpha1.ManagedBy
	}
	return all
}

// annotations returns the Secret's annotations, but for the record and kubectl's copy of the last manifest.
func (s *Secret) annotations() map[string]string {
	all := map[string]string{}
	maps.Copy(all, s.otherAnnotations)
	if s.owner != "" {
		all[v1alpha1.OwnerAnnotation] = s.owner
	}
	return all
}

// Foreign stands for a Secret whose metadata shows that it is someone else's, so that its content need not be fetched.
func Foreign(name types.NamespacedName, version, owner string) *Secret {
	return &Secret{NamespacedName: name, Version: version, owner: owner}
}

// plausible keeps out times that a status could not hold.
func plausible(t time.Time) bool { return t.Unix() > 0 && t.UTC().Year() <= 9999 }

// ReserveEndsAt returns the end of the reserve that was written to the Secret, or zero.
func (s *Secret) ReserveEndsAt() time.Time {
	if end := time.Unix(s.record.ReserveEndsAt, 0); plausible(end) {
		return end
	}
	return time.Time{}
}

// OwnedBy reports whether the Secret is this owner's to write.
func (s *Secret) OwnedBy(owner Owner) bool {
	return s != nil && !s.copied && owner.Claims(s.owner, Controller(s.references))
}

// Conflict says why an owner must leave the Secret untouched, or is nil. A nil Secret is free.
func (s *Secret) Conflict(owner Owner) *problem.Problem {
	conflict := func(why string, args ...any) *problem.Problem {
		return problem.New(v1alpha1.ReasonTargetConflict, problem.Change, "Secret %q "+why, append([]any{s.NamespacedName}, args...)...)
	}
	switch {
	case s == nil:
		return nil
	case s.copied && s.owner == owner.String():
		return conflict("is a copy of another target; name another target, delete it, or hand it over by removing its annotation %s", v1alpha1.RecordAnnotation)
	case s.owner == "" && !s.OwnedBy(owner):
		return conflict("exists and is not the operator's; name another target, delete it, or hand it over with the annotation %s: %s", v1alpha1.OwnerAnnotation, owner)
	case !s.OwnedBy(owner):
		return conflict("belongs to %.330q; name another target, or change its annotation %s to %s", s.owner, v1alpha1.OwnerAnnotation, owner)
	case s.secretType != corev1.SecretTypeOpaque:
		return conflict("has the type %.100q, not Opaque; name another target, or delete it", s.secretType)
	case s.immutable:
		return conflict("is immutable; name another target, or delete it")
	}
	return nil
}

// Clash reports a label or annotation of the spec that someone else has given another value, which stays.
func (s *Secret) Clash(spec *v1alpha1.Target) *problem.Problem {
	if s == nil {
		return nil
	}
	_, label := s.share(spec.Labels, s.labels(), s.record.Labels)
	_, annotation := s.share(spec.Annotations, s.annotations(), s.record.Annotations)
	if key := cmp.Or(label, annotation); key != "" {
		return problem.New(v1alpha1.ReasonTargetConflict, problem.Change,
			"Secret %q had the label or annotation %s first, with another value; remove it there, or from spec.targets", s.NamespacedName, key)
	}
	return nil
}

// share returns the wanted entries that are the operator's to write, and the first key that
// someone else has given another value. On a handed-over Secret, what was there first is theirs.
func (s *Secret) share(wanted, have map[string]string, written []string) (ours map[string]string, clash string) {
	ours = make(map[string]string, len(wanted)+1)
	for key, value := range wanted {
		if theirs, present := have[key]; !present || s.record.Created || slices.Contains(written, key) {
			ours[key] = value
		} else if theirs != value && (clash == "" || key < clash) {
			clash = key
		}
	}
	return ours, clash
}
