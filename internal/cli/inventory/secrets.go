package inventory

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/decode"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/core/token"
)

// An Origin says how a Secret that holds a token is related to a resource.
type Origin int

// These are the possible origins.
const (
	// OriginInScope marks a target of a resource in the scope.
	OriginInScope Origin = iota
	// OriginReceived marks a target of a resource that is outside the scope, or that the user may not read.
	OriginReceived
	// OriginOrphaned marks a former target, whose resource is gone or no longer names it.
	OriginOrphaned
	// OriginCopied marks a copy of a target, which the operator does not renew.
	OriginCopied
)

// A Secret describes a Secret that holds a token, which is one that has the record annotation.
type Secret struct {
	types.NamespacedName
	Origin Origin
	// Owner is the resource that the Secret's owner annotation names. It is the zero value if there is no such
	// annotation.
	Owner  targets.Owner
	Record targets.Record
	// Resource is the owner, and Entry is the item of its spec.targets that leads to this Secret. Both are nil if the
	// owner could not be read, no longer exists or no longer names the Secret, and for a copy.
	Resource *Resource
	Entry    *v1alpha1.Target
	// ExpiresAt is when a received token expires, on the operator's clock. It is zero for other origins, and if the
	// time could not be read.
	ExpiresAt time.Time
	// Fingerprint is that of a received token whose resource could not be read.
	Fingerprint string
}

// matches reports whether a command-line argument names this Secret or, for a received token, its resource.
func (s Secret) matches(argument string) bool {
	if argumentMatches(argument, string(KindSecret), s.Name) {
		return true
	}
	return s.Origin == OriginReceived && argumentMatches(argument, s.Owner.Kind, s.Owner.Name)
}

// DescribeStaleTemplates returns a sentence about the Secret's files that no longer get the token, or "" if it has
// none.
func (s Secret) DescribeStaleTemplates() string {
	stale := s.Record.StaleTemplates
	switch len(stale) {
	case 0:
		return ""
	case 1:
		return fmt.Sprintf("The file %.253q is no longer renewed, because a template fails, "+
			"so any token in it expires or has expired", stale[0])
	}
	return fmt.Sprintf("The files %.253q are no longer renewed, because a template fails, "+
		"so any token in them expires or has expired", stale)
}

// findSecrets fills in Secrets with those in the scope that have a record.
func (inv *Inventory) findSecrets(ctx context.Context) {
	all, err := inv.Metadata.List(ctx, KindSecret, inv.Scope.Namespace)
	if err != nil {
		inv.Unchecked.AddError(err, "Secrets in %s, and so any token that is received from elsewhere",
			DescribeNamespace(inv.Scope.Namespace))
		return
	}
	for _, object := range all {
		record := targets.RecordOf(object)
		if !record.Exists() {
			continue
		}
		secret := Secret{NamespacedName: client.ObjectKeyFromObject(object), Record: record}
		ownerErr := inv.resolveOrigin(ctx, &secret, object)
		// A target of a resource in the scope is selected through the name of that resource, and not through its own.
		isNamed := secret.Origin != OriginInScope && slices.ContainsFunc(inv.Scope.Names, secret.matches)
		if len(inv.Scope.Names) > 0 && !isNamed {
			continue
		}
		if ownerErr != nil {
			const format = "the %ss in namespace %q that tokens are received from, " +
				"and so their timing and their health"
			inv.Unchecked.AddError(ownerErr, format, secret.Owner.Kind, secret.Owner.Namespace)
		}
		if secret.Origin == OriginReceived {
			inv.describeReceived(ctx, &secret)
		}
		inv.Secrets = append(inv.Secrets, secret)
	}
}

// resolveOrigin sets a Secret's Origin, Owner, Resource and Entry. If the owner could not be read, it treats the Secret
// as received, and returns the cause.
func (inv *Inventory) resolveOrigin(ctx context.Context, secret *Secret, object *metav1.PartialObjectMetadata) error {
	owner, hasOwner := targets.ParseOwner(object.Annotations[v1alpha1.OwnerAnnotation])
	secret.Owner = owner
	if !targets.WrittenByOperator(&object.ObjectMeta) {
		secret.Origin = OriginCopied
		return nil
	}
	if !hasOwner {
		secret.Origin = OriginOrphaned
		return nil
	}
	resource, err := inv.findOwner(ctx, owner)
	if err != nil {
		secret.Origin = OriginReceived
		return err
	}
	if resource == nil {
		secret.Origin = OriginOrphaned
		return nil
	}
	// If the spec cannot be decoded, it may still name the Secret, so the Secret does not count as orphaned.
	if decode.Problem(resource) == nil {
		secret.Entry = entryFor(*resource, secret.NamespacedName)
		if secret.Entry == nil {
			secret.Origin = OriginOrphaned
			return nil
		}
		secret.Resource = resource
	}
	secret.Origin = OriginReceived
	if inv.Scope.Namespace == "" || inv.Scope.Namespace == owner.Namespace {
		secret.Origin = OriginInScope
	}
	return nil
}

// entryFor returns the entry of spec.targets that a Secret may have been written for, or nil. An entry that names the
// Secret's namespace is preferred to one with a namespace selector. The selector itself is not evaluated.
func entryFor(resource Resource, secret types.NamespacedName) *v1alpha1.Target {
	var firstWithSelector *v1alpha1.Target
	for _, entry := range targets.Entries(resource) {
		if entry.Name == secret.Name && entry.Namespace == secret.Namespace {
			return &entry
		}
		if entry.Name == secret.Name && entry.NamespaceSelector != nil && firstWithSelector == nil {
			firstWithSelector = &entry
		}
	}
	return firstWithSelector
}

// describeReceived sets when a received token expires, unless that cannot be read.
func (inv *Inventory) describeReceived(ctx context.Context, secret *Secret) {
	if secret.Resource != nil {
		secret.ExpiresAt = time.Unix(secret.Record.IssuedAt, 0).Add(secret.Resource.Validity())
	} else if err := inv.ReadToken(ctx, secret); err != nil {
		inv.Unchecked.AddError(err, "when the token in Secret %q ends", secret.NamespacedName)
	}
}

// ReadToken fetches a Secret, and sets its ExpiresAt and Fingerprint. It is needed when the resource cannot be read.
// No other function in this package reads a Secret's data, and this one keeps nothing else of it.
func (inv *Inventory) ReadToken(ctx context.Context, secret *Secret) error {
	var object corev1.Secret
	if err := inv.api.Get(ctx, secret.NamespacedName, &object); err != nil {
		return err
	}
	end, err := time.Parse(time.RFC3339, string(object.Data[v1alpha1.ExpiresAtKey]))
	if err != nil {
		return errors.New("its key expiresAt holds no time") // The parser's error would quote the value.
	}
	secret.ExpiresAt = end.Add(-time.Duration(secret.Record.Skew) * time.Second)
	secret.Fingerprint = token.Fingerprint(string(object.Data[secret.Record.Key]))
	return nil
}
