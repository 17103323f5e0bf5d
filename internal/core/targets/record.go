package targets

import (
	"encoding/json"
	"slices"
	"strings"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/pkg/reserve"
)

// recordFormat is the version of the record that this release writes. It also reads format 1.
const recordFormat = 2

// A Record is the JSON in a target's record annotation. It notes what the operator wrote to the Secret and how the
// token was minted, so that the target can be renewed or released without the spec that it was written from.
//
// Anyone who can edit the Secret can edit its record, so a record is trusted only for changes to that same Secret.
// Every release must read the records of earlier ones, so the JSON names must not change.
type Record struct {
	Format int `json:"v"`
	// Secret is the namespace/name that the record was written to. In a copy, it differs from the Secret's own.
	// Format 1 lacks this field.
	Secret string `json:"secret,omitempty"`
	// Owner is the owner annotation that was written with the record. Format 1 lacks this field.
	Owner string `json:"owner,omitempty"`
	// Source is the TokenSource that the token came from. It is zero for a resource with spec.credentialsRef.
	Source Source `json:"source,omitzero"`
	// Key is the key of the data that has the token.
	Key string `json:"key"`
	// Templates, Labels and Annotations list the keys of the rendered templates, labels and annotations that the
	// operator wrote for the spec.
	Templates   []string `json:"templates,omitempty"`
	Labels      []string `json:"labels,omitempty"`
	Annotations []string `json:"annotations,omitempty"`
	// StaleTemplates are those of Templates that were not rendered for the present token, and so still have the
	// output for an earlier one.
	StaleTemplates []string `json:"staleTemplates,omitempty"`
	// ReserveEndsAt is when the reserve's last token ends, in Unix seconds. It is zero if no reserve was written.
	ReserveEndsAt int64 `json:"reserveEndsAt,omitempty"`
	// Created is true if the operator created the Secret, and false if it adopted it.
	Created bool `json:"created,omitempty"`
	// ManagedBy is the value that the managed-by label had before the operator overwrote it. Only format 1 has it.
	ManagedBy string `json:"managedBy,omitempty"`
	// UID is the Secret's UID at the operator's last write. It is empty after the write that creates the Secret.
	// If it differs from the present UID, the Secret was restored from a backup or copied.
	UID types.UID `json:"uid,omitempty"`
	token.Origin
}

// A Source identifies a TokenSource in a record.
type Source struct {
	// Name is the source's namespace/name.
	Name string `json:"name"`
	// UID shows that the operator wrote the name, since a namespace that never had a token cannot know it.
	UID types.UID `json:"uid"`
	// Proof shows the same for a source that was created again. It is a digest of the name and the seal key.
	Proof string `json:"proof"`
}

// RecordOf returns a Secret's record, or the zero record if the annotation is missing or malformed.
func RecordOf(secret metav1.Object) Record {
	var r Record
	if err := json.Unmarshal([]byte(secret.GetAnnotations()[v1alpha1.RecordAnnotation]), &r); err != nil {
		return Record{}
	}
	return r
}

// Exists reports whether there is a record, as there is on a target and on a copy of one.
func (r Record) Exists() bool { return r.Key != "" }

// WrittenByOperator reports whether a Secret's metadata shows that the operator has written to this Secret.
// It is false for a copy of a target, and for a Secret that was handed over but has not been written yet.
func WrittenByOperator(secret *metav1.ObjectMeta) bool { return RecordOf(secret).writtenTo(secret) }

// writtenTo reports whether the record was written to this Secret, and not copied from another one.
func (r Record) writtenTo(secret *metav1.ObjectMeta) bool {
	switch {
	case r.Secret != "":
		return r.Secret == secret.Namespace+"/"+secret.Name
	case r.UID != "":
		return r.UID == secret.UID
	}
	// A record of format 1 has no UID until the first renewal. Until then, the only evidence that the operator created
	// the Secret is an entry in managedFields that is as old as the Secret.
	return r.Created && slices.ContainsFunc(secret.ManagedFields, func(entry metav1.ManagedFieldsEntry) bool {
		byOperator := strings.Contains(entry.Manager, v1alpha1.ManagedBy)
		atCreation := entry.Time != nil && entry.Time.Sub(secret.CreationTimestamp.Time).Abs() <= time.Second
		return byOperator && atCreation
	})
}

// dataKeys returns the keys of the Secret's data that the operator wrote.
func (r Record) dataKeys() []string {
	if !r.Exists() {
		return nil
	}
	keys := append([]string{r.Key, v1alpha1.NotBeforeKey, v1alpha1.ExpiresAtKey}, r.Templates...)
	if r.ReserveEndsAt != 0 {
		keys = append(keys, reserve.FileName)
	}
	return keys
}
