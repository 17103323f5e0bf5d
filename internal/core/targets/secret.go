package targets

import (
	"crypto/sha256"
	"encoding/json"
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

	uid         types.UID
	owner       string
	secretType  corev1.SecretType
	immutable   bool
	labels      table[string]
	annotations table[string]
	references  []metav1.OwnerReference
	digests     table[[sha256.Size]byte]
	record      record
}

// A record is the stored format of the record annotation: all that is needed to
// renew or release a target without the resource that wrote it. Whoever can edit
// the record can edit the Secret, so it is trusted for that Secret alone.
type record struct {
	Format int `json:"v"`
	// Key holds the token. Templates, Labels and Annotations name what else was written.
	Key         string   `json:"key"`
	Templates   []string `json:"templates,omitempty"`
	Labels      []string `json:"labels,omitempty"`
	Annotations []string `json:"annotations,omitempty"`
	// Created tells a Secret that the operator made from one that was handed over.
	Created bool `json:"created,omitempty"`
	// ManagedBy is the managed-by label that the Secret had when it was handed over.
	ManagedBy string `json:"managedBy,omitempty"`
	// UID is the Secret's own at the last change. If it differs, the Secret was restored since.
	UID types.UID `json:"uid,omitempty"`
	token.Origin
}

const recordFormat = 1

// maxTokenSize is above the largest token of any kind.
const maxTokenSize = 64 << 10

// Summarize reduces a Secret to what the operator keeps of it. It may change the Secret.
func Summarize(full *corev1.Secret) *Secret {
	delete(full.Annotations, corev1.LastAppliedConfigAnnotation)
	s := &Secret{
		NamespacedName: types.NamespacedName{Namespace: full.Namespace, Name: full.Name},
		Version:        full.ResourceVersion,
		uid:            full.UID,
		owner:          full.Annotations[v1alpha1.OwnerAnnotation],
		secretType:     full.Type,
		immutable:      full.Immutable != nil && *full.Immutable,
		labels:         tableOf(full.Labels, whole),
		annotations:    tableOf(full.Annotations, whole),
		references:     full.OwnerReferences,
		digests:        tableOf(full.Data, sha256.Sum256),
	}
	if json.Unmarshal([]byte(full.Annotations[v1alpha1.RecordAnnotation]), &s.record) != nil {
		s.record = record{}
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

// Foreign stands for a Secret whose metadata shows that it is someone else's, so that its content need not be fetched.
func Foreign(name types.NamespacedName, version, owner string) *Secret {
	return &Secret{NamespacedName: name, Version: version, owner: owner}
}

// plausible keeps out times that a status could not hold.
func plausible(t time.Time) bool { return t.Unix() > 0 && t.UTC().Year() <= 9999 }

// OwnedBy reports whether the Secret's annotation names this owner.
func (s *Secret) OwnedBy(owner Owner) bool { return s != nil && s.owner == owner.String() }

// Conflict says why an owner must leave the Secret untouched, or is nil. A nil Secret is free.
func (s *Secret) Conflict(owner Owner) *problem.Problem {
	conflict := func(why string, args ...any) *problem.Problem {
		return problem.New(v1alpha1.ReasonTargetConflict, problem.Change, "Secret %q "+why, append([]any{s.NamespacedName}, args...)...)
	}
	switch {
	case s == nil:
		return nil
	case s.owner == "":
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

// Written reports whether the operator has written the Secret, as opposed to its merely being handed over.
func (s *Secret) Written() bool {
	if s == nil {
		return false
	}
	_, recorded := s.annotations.get(v1alpha1.RecordAnnotation)
	return recorded
}
