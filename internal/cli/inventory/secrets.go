package inventory

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/decode"
	"github.com/sott-operator/sott-operator/internal/core/targets"
)

// An Origin says where the token in a Secret comes from.
type Origin int

// The origins.
const (
	// Own is a target of a resource in the scope.
	Own Origin = iota
	// Received is a target of a resource that is outside the scope, or that the user may not read.
	Received
	// Orphaned was a target, but its resource is gone or no longer names it.
	Orphaned
	// Copied is a copy of a target, which the operator does not renew.
	Copied
)

// A Secret holds a token, as its annotations show.
type Secret struct {
	types.NamespacedName
	Origin Origin
	// Owner is the resource that the Secret names. It is zero if it names none.
	Owner  targets.Owner
	Record Record
	// Resource and Entry are the owner and its entry in spec.targets. They are nil if the owner was not read.
	Resource *Resource
	Entry    *v1alpha1.Target
	// ExpiresAt is set for a received token, on the operator's clock. It is zero if it could not be read.
	ExpiresAt time.Time
}

func (s Secret) is(argument string) bool {
	return names(argument, string(Secrets), s.Name) ||
		s.Origin == Received && names(argument, s.Owner.Kind, s.Owner.Name)
}

// A Record is the part of a target's record annotation that says what the Secret holds. Times are Unix seconds.
type Record struct {
	Key           string   `json:"key"`
	Templates     []string `json:"templates"`
	IssuedAt      int64    `json:"issuedAt"`
	ReserveEndsAt int64    `json:"reserveEndsAt"`
	// Skew is how many seconds the clock that minted the token was ahead of the operator's.
	Skew int64 `json:"skew"`
}

// RecordOf reports whether a Secret has a record, as a target and a copy of one do.
func RecordOf(secret *metav1.PartialObjectMetadata) (record Record, present bool) {
	err := json.Unmarshal([]byte(secret.Annotations[v1alpha1.RecordAnnotation]), &record)
	return record, err == nil && record.Key != ""
}

func (v *Inventory) findSecrets(ctx context.Context) {
	all, err := v.Metadata.List(ctx, Secrets, v.Scope.Namespace)
	if err != nil {
		v.skip("Secrets in %s, and so any token that is received from elsewhere: %v", Place(v.Scope.Namespace), err)
		return
	}
	for _, object := range all {
		record, present := RecordOf(object)
		if !present {
			continue
		}
		secret := Secret{NamespacedName: client.ObjectKeyFromObject(object), Record: record}
		ownerErr := v.trace(ctx, &secret, object)
		if len(v.Scope.Names) > 0 && (secret.Origin == Own || !slices.ContainsFunc(v.Scope.Names, secret.is)) {
			continue
		}
		if ownerErr != nil {
			v.skip("the %ss in namespace %q that tokens are received from, and so their timing and their health: %v",
				secret.Owner.Kind, secret.Owner.Namespace, ownerErr)
		}
		if secret.Origin == Received {
			secret.ExpiresAt = v.expiry(ctx, secret)
		}
		v.Secrets = append(v.Secrets, secret)
	}
}

// trace sets a Secret's origin and its owner. The error says why the owner could not be read.
func (v *Inventory) trace(ctx context.Context, secret *Secret, object *metav1.PartialObjectMetadata) error {
	owner, named := targets.ParseOwner(object.Annotations[v1alpha1.OwnerAnnotation])
	secret.Owner, secret.Origin = owner, Orphaned
	if !targets.Written(&object.ObjectMeta) {
		secret.Origin = Copied
		return nil
	}
	if !named {
		return nil
	}
	resource, err := v.findOwner(ctx, owner)
	if err != nil {
		secret.Origin = Received
		return err
	}
	if resource == nil {
		return nil
	}
	// A resource whose spec cannot be decoded may well name the Secret.
	if decode.Problem(resource) == nil {
		secret.Entry = entryFor(*resource, secret.NamespacedName)
		if secret.Entry == nil {
			return nil
		}
		secret.Resource = resource
	}
	secret.Origin = Received
	if v.Scope.Namespace == "" || v.Scope.Namespace == owner.Namespace {
		secret.Origin = Own
	}
	return nil
}

// entryFor returns the entry of spec.targets that can be the cause of a Secret, or nil.
func entryFor(resource Resource, secret types.NamespacedName) *v1alpha1.Target {
	var selecting *v1alpha1.Target
	for _, entry := range targets.Entries(resource) {
		if entry.Name == secret.Name && entry.Namespace == secret.Namespace {
			return &entry
		}
		if entry.Name == secret.Name && entry.NamespaceSelector != nil && selecting == nil {
			selecting = &entry
		}
	}
	return selecting
}

// expiry returns when a received token ends, or zero.
func (v *Inventory) expiry(ctx context.Context, secret Secret) time.Time {
	if secret.Resource != nil {
		return time.Unix(secret.Record.IssuedAt, 0).Add(secret.Resource.Validity())
	}
	end, err := ReadExpiry(ctx, v.api, secret)
	if err != nil {
		v.skip("when the token in Secret %q ends: %v", secret.NamespacedName, err)
	}
	return end
}

// ReadExpiry returns when the token in a Secret ends, on the operator's clock. It is the only reader of a Secret's
// content here, and keeps nothing else of it. Without the resource, nothing but the key expiresAt says this.
func ReadExpiry(ctx context.Context, api client.Reader, secret Secret) (time.Time, error) {
	var whole corev1.Secret
	if err := api.Get(ctx, secret.NamespacedName, &whole); err != nil {
		return time.Time{}, err
	}
	end, err := time.Parse(time.RFC3339, string(whole.Data[v1alpha1.ExpiresAtKey]))
	if err != nil {
		return time.Time{}, errors.New("its key expiresAt holds no time") // The parser's error would quote the value.
	}
	return end.Add(-time.Duration(secret.Record.Skew) * time.Second), nil
}
