package targets

import (
	"cmp"
	"crypto/sha256"
	"fmt"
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

// A Secret is the summary that the operator keeps in memory of one version of a target. Of the data it keeps only the
// token and a digest of each value, so that large values that others store in the target cost no memory.
type Secret struct {
	types.NamespacedName
	// Version is the Secret's resourceVersion.
	Version string
	// Token is the token in the Secret, or nil if there is none that can be read. Its seal is not verified yet.
	Token *token.Token

	uid        types.UID
	secretType corev1.SecretType
	immutable  bool
	// hasFinalizers means that a deletion does not remove the Secret at once. terminating means that one has begun.
	hasFinalizers   bool
	terminating     bool
	ownerReferences []metav1.OwnerReference
	// digests has the hash of the value under each key of the data.
	digests map[string][sha256.Size]byte

	// The operator's two annotations and its label are kept as fields, because even the smallest map takes over 300
	// bytes. Most targets have no other labels or annotations, so their two maps are nil.
	ownerAnnotation   string
	record            Record
	hasManagedByLabel bool
	otherLabels       map[string]string
	otherAnnotations  map[string]string

	// otherDataSize is the number of bytes of data under keys that the operator did not write.
	otherDataSize int
	// writtenByOperator is the result of [WrittenByOperator].
	writtenByOperator bool
	// isCopy says that the Secret is a copy of another target, and that its owner annotation has not been changed
	// since. The annotation then came with the copy, and does not mean that someone handed the Secret over.
	isCopy bool
}

// maxTokenSize is larger than any token of any kind. A longer value is not treated as a token.
const maxTokenSize = 64 << 10

// Summarize reduces a Secret to the summary that the operator keeps.
func Summarize(full *corev1.Secret) *Secret {
	s := &Secret{
		NamespacedName:  types.NamespacedName{Namespace: full.Namespace, Name: full.Name},
		Version:         full.ResourceVersion,
		uid:             full.UID,
		ownerAnnotation: full.Annotations[v1alpha1.OwnerAnnotation],
		secretType:      full.Type,
		immutable:       full.Immutable != nil && *full.Immutable,
		hasFinalizers:   len(full.Finalizers) > 0,
		terminating:     full.DeletionTimestamp != nil,
		ownerReferences: full.OwnerReferences,
		digests:         make(map[string][sha256.Size]byte, len(full.Data)),
	}
	s.otherAnnotations = without(full.Annotations,
		v1alpha1.OwnerAnnotation, v1alpha1.RecordAnnotation, corev1.LastAppliedConfigAnnotation)
	s.hasManagedByLabel = full.Labels[v1alpha1.ManagedByLabel] == v1alpha1.ManagedBy
	if s.hasManagedByLabel {
		s.otherLabels = without(full.Labels, v1alpha1.ManagedByLabel)
	} else {
		s.otherLabels = without(full.Labels)
	}
	s.record = RecordOf(full)
	s.writtenByOperator = s.record.writtenTo(&full.ObjectMeta)
	if !s.writtenByOperator && s.record.Secret != "" {
		// The record was copied from another Secret, so it says nothing about this one.
		s.isCopy = s.record.Owner == s.ownerAnnotation
		s.record = Record{}
	}
	operatorKeys := s.record.dataKeys()
	for key, value := range full.Data {
		s.digests[key] = sha256.Sum256(value)
		if !slices.Contains(operatorKeys, key) {
			s.otherDataSize += len(value)
		}
	}
	s.Token = readToken(full.Data, s.record)
	return s
}

// readToken returns the token in a Secret's data, or nil if its value or its window is missing or malformed.
func readToken(data map[string][]byte, r Record) *token.Token {
	value := data[r.Key]
	if len(value) == 0 || len(value) > maxTokenSize {
		return nil
	}
	notBefore, err := time.Parse(time.RFC3339, string(data[v1alpha1.NotBeforeKey]))
	if err != nil || !isPlausibleTime(notBefore) {
		return nil
	}
	expiresAt, err := time.Parse(time.RFC3339, string(data[v1alpha1.ExpiresAtKey]))
	if err != nil || !isPlausibleTime(expiresAt) {
		return nil
	}
	return &token.Token{
		Value:     redact.New(string(value)),
		NotBefore: notBefore.Truncate(time.Second),
		ExpiresAt: expiresAt.Truncate(time.Second),
		Origin:    r.Origin,
	}
}

// without returns a copy of a map without the given keys, or nil if no entry is left.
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

// labels returns all of the Secret's labels, in a new map.
func (s *Secret) labels() map[string]string {
	all := map[string]string{}
	maps.Copy(all, s.otherLabels)
	if s.hasManagedByLabel {
		all[v1alpha1.ManagedByLabel] = v1alpha1.ManagedBy
	}
	return all
}

// annotations returns the Secret's annotations in a new map, except for the record and kubectl's
// last-applied-configuration.
func (s *Secret) annotations() map[string]string {
	all := map[string]string{}
	maps.Copy(all, s.otherAnnotations)
	if s.ownerAnnotation != "" {
		all[v1alpha1.OwnerAnnotation] = s.ownerAnnotation
	}
	return all
}

// ForeignSecret returns a summary for a Secret whose cached metadata shows that it belongs to someone else.
// The summary is enough to report the conflict, so the Secret's data need not be fetched.
func ForeignSecret(name types.NamespacedName, version, ownerAnnotation string) *Secret {
	return &Secret{NamespacedName: name, Version: version, ownerAnnotation: ownerAnnotation}
}

// isPlausibleTime reports whether a time is after the Unix epoch and before the year 10000.
// Times from a Secret are copied to the status, which cannot store every time.
func isPlausibleTime(t time.Time) bool { return t.Unix() > 0 && t.UTC().Year() <= 9999 }

// ReserveEndsAt returns when the last token of the Secret's reserve ends, or the zero time if it has no reserve.
func (s *Secret) ReserveEndsAt() time.Time {
	if end := time.Unix(s.record.ReserveEndsAt, 0); isPlausibleTime(end) {
		return end
	}
	return time.Time{}
}

// Source returns the source that the Secret's record names.
func (s *Secret) Source() Source { return s.record.Source }

// Terminating reports whether the Secret has been deleted, and exists only until its finalizers are removed.
func (s *Secret) Terminating() bool { return s.terminating }

// OwnedBy reports whether the Secret exists, belongs to the owner, and is not a copy of another target.
func (s *Secret) OwnedBy(owner Owner) bool {
	return s != nil && !s.isCopy && owner.Owns(s.ownerAnnotation, ControllerUID(s.ownerReferences))
}

// Conflict returns the reason why the Secret must not be written for this owner, or nil if it may be.
// A nil Secret does not exist yet, and so has no conflict.
func (s *Secret) Conflict(owner Owner) *problem.Problem {
	conflict := func(format string, args ...any) *problem.Problem {
		return problem.New(v1alpha1.ReasonTargetConflict, problem.Change,
			"Secret %q %s", s.NamespacedName, fmt.Sprintf(format, args...))
	}
	switch {
	case s == nil:
		return nil
	case s.isCopy && s.ownerAnnotation == owner.String():
		return conflict("is a copy of another target; "+
			"name another target, delete it, or hand it over by removing its annotation %s",
			v1alpha1.RecordAnnotation)
	case s.ownerAnnotation == "" && !s.OwnedBy(owner):
		return conflict("exists and is not the operator's; "+
			"name another target, delete it, or hand it over with the annotation %s: %s",
			v1alpha1.OwnerAnnotation, owner)
	case !s.OwnedBy(owner):
		return conflict("belongs to %.330q; name another target, or change its annotation %s to %s",
			s.ownerAnnotation, v1alpha1.OwnerAnnotation, owner)
	case s.secretType != corev1.SecretTypeOpaque:
		return conflict("has the type %.100q, not Opaque; name another target, or delete it", s.secretType)
	case s.immutable:
		return conflict("is immutable; name another target, or delete it and replace all pods that mount it")
	}
	return nil
}

// MetadataConflict returns a problem if the spec asks for a label or an annotation that someone else has already set
// to another value. The operator leaves that value as it is, and still writes the rest of the target.
func (s *Secret) MetadataConflict(spec *v1alpha1.Target) *problem.Problem {
	if s == nil {
		return nil
	}
	_, label := s.writableEntries(spec.Labels, s.labels(), s.record.Labels)
	_, annotation := s.writableEntries(spec.Annotations, s.annotations(), s.record.Annotations)
	if key := cmp.Or(label, annotation); key != "" {
		return problem.New(v1alpha1.ReasonTargetConflict, problem.Change,
			"Secret %q had the label or annotation %s first, with another value; remove it there, or from spec.targets",
			s.NamespacedName, key)
	}
	return nil
}

// writableEntries returns those of the wanted labels or annotations that the operator may write. On a Secret that it
// created, that is all of them. On an adopted Secret, an existing entry belongs to someone else unless the record
// lists its key. If such entries differ from the wanted ones, conflictingKey is the first in alphabetical order.
func (s *Secret) writableEntries(
	wanted, existing map[string]string, recordedKeys []string,
) (writable map[string]string, conflictingKey string) {
	writable = make(map[string]string, len(wanted)+1)
	for key, value := range wanted {
		existingValue, present := existing[key]
		if !present || s.record.Created || slices.Contains(recordedKeys, key) {
			writable[key] = value
		} else if existingValue != value && (conflictingKey == "" || key < conflictingKey) {
			conflictingKey = key
		}
	}
	return writable, conflictingKey
}
