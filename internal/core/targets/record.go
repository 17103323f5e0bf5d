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

const recordFormat = 2

// A record is the stored format of the record annotation: all that is needed to
// renew or release a target without the resource that wrote it. Whoever can edit
// the record can edit the Secret, so it is trusted for that Secret alone.
type record struct {
	Format int `json:"v"`
	// Secret and Owner say where the record was written and for whom, which tells a copy. Format 1 has neither.
	Secret string `json:"secret,omitempty"`
	Owner  string `json:"owner,omitempty"`
	// Key holds the token. Templates, Labels and Annotations name what else was written.
	Key         string   `json:"key"`
	Templates   []string `json:"templates,omitempty"`
	Labels      []string `json:"labels,omitempty"`
	Annotations []string `json:"annotations,omitempty"`
	// ReserveEndsAt, in Unix seconds, says that a reserve was written too.
	ReserveEndsAt int64 `json:"reserveEndsAt,omitempty"`
	// Created tells a Secret that the operator made from one that was handed over.
	Created bool `json:"created,omitempty"`
	// ManagedBy, in format 1, is someone's managed-by label that the operator overwrote.
	ManagedBy string `json:"managedBy,omitempty"`
	// UID is the Secret's own at the last change since its creation. If it differs, the Secret was restored or copied.
	UID types.UID `json:"uid,omitempty"`
	token.Origin
}

// recordOf returns the zero record if there is none that can be read.
func recordOf(secret *metav1.ObjectMeta) (r record) {
	if json.Unmarshal([]byte(secret.Annotations[v1alpha1.RecordAnnotation]), &r) != nil {
		return record{}
	}
	return r
}

// Written reports whether a Secret's metadata proves that the operator wrote this very Secret.
// That is not so of one that was merely handed over, nor of a copy.
func Written(secret *metav1.ObjectMeta) bool { return recordOf(secret).writtenTo(secret) }

func (r record) writtenTo(secret *metav1.ObjectMeta) bool {
	switch {
	case r.Secret != "":
		return r.Secret == secret.Namespace+"/"+secret.Name
	case r.UID != "":
		return r.UID == secret.UID
	}
	// In format 1, only the API server's own note says who made a Secret that was never renewed.
	return r.Created && slices.ContainsFunc(secret.ManagedFields, func(entry metav1.ManagedFieldsEntry) bool {
		return strings.Contains(entry.Manager, v1alpha1.ManagedBy) && entry.Time != nil && entry.Time.Sub(secret.CreationTimestamp.Time).Abs() <= time.Second
	})
}

func (r record) keys() []string {
	if r.Key == "" {
		return nil
	}
	keys := append([]string{r.Key, v1alpha1.NotBeforeKey, v1alpha1.ExpiresAtKey}, r.Templates...)
	if r.ReserveEndsAt != 0 {
		keys = append(keys, reserve.FileName)
	}
	return keys
}
