package targets

import (
	"context"
	"encoding/json"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
)

// A Store reads and writes targets.
type Store struct {
	Cache, Live client.Reader
	Writer      client.Writer
}

const writtenForIndex = "writtenFor"

// Index prepares the cache for [Store.WrittenFor].
func Index(ctx context.Context, indexer client.FieldIndexer) error {
	return indexer.IndexField(ctx, watchcache.Secret(), writtenForIndex, func(secret client.Object) []string {
		// A Secret with no record was handed over but never written: there is nothing to release.
		if _, written := secret.GetAnnotations()[v1alpha1.RecordAnnotation]; !written {
			return nil
		}
		return []string{secret.GetAnnotations()[v1alpha1.OwnerAnnotation]}
	})
}

// WrittenFor lists the Secrets that were written for an owner, as far as the cache knows.
func (s Store) WrittenFor(ctx context.Context, owner Owner) ([]types.NamespacedName, error) {
	list := watchcache.Secrets()
	if err := s.Cache.List(ctx, list, client.MatchingFields{writtenForIndex: owner.String()}, client.UnsafeDisableDeepCopy); err != nil {
		return nil, err
	}
	names := make([]types.NamespacedName, len(list.Items))
	for i := range list.Items {
		names[i] = client.ObjectKeyFromObject(&list.Items[i])
	}
	return names, nil
}

// Observe returns a Secret as it is, or nil if there is none. Known is what was
// last read or written; it is returned, with no request, unless the cache has
// seen something newer. The content of someone else's Secret is not fetched.
func (s Store) Observe(ctx context.Context, name types.NamespacedName, owner Owner, known *Secret) (*Secret, error) {
	cached := watchcache.Secret()
	exists := s.Cache.Get(ctx, name, cached) == nil
	switch annotation := cached.Annotations[v1alpha1.OwnerAnnotation]; {
	case !exists && known == nil:
		return nil, nil
	case exists && known != nil && !watchcache.Behind(known.Version, cached.ResourceVersion):
		return known, nil
	case exists && annotation != owner.String():
		return &Secret{NamespacedName: name, Version: cached.ResourceVersion, owner: annotation}, nil
	}
	return s.Read(ctx, name)
}

// Read asks the API server for a Secret, and returns nil if there is none.
func (s Store) Read(ctx context.Context, name types.NamespacedName) (*Secret, error) {
	var full corev1.Secret
	if err := s.Live.Get(ctx, name, &full); err != nil {
		return nil, client.IgnoreNotFound(err)
	}
	return Summarize(&full), nil
}

// Apply makes a change in one request, which fails if the Secret is no longer as
// the change assumes. It returns the Secret as stored, or nil if it was deleted.
func (s Store) Apply(ctx context.Context, change *Change) (*Secret, error) {
	secret := &corev1.Secret{ObjectMeta: metav1.ObjectMeta{Namespace: change.secret.Namespace, Name: change.secret.Name}}
	var err error
	switch {
	case change.delete:
		return nil, s.Writer.Delete(ctx, secret, client.Preconditions{ResourceVersion: &change.Metadata.ResourceVersion})
	case change.create:
		secret.Type, secret.Data = corev1.SecretTypeOpaque, change.Data
		secret.Labels, secret.Annotations = values(change.Metadata.Labels), values(change.Metadata.Annotations)
		if references := change.Metadata.OwnerReferences; references != nil {
			secret.OwnerReferences = *references
		}
		err = s.Writer.Create(ctx, secret)
	default:
		patch, _ := json.Marshal(change) // It has only strings and bytes.
		err = s.Writer.Patch(ctx, secret, client.RawPatch(types.MergePatchType, patch))
	}
	if err != nil {
		return nil, err
	}
	return Summarize(secret), nil
}

func values(patch map[string]*string) map[string]string {
	entries := make(map[string]string, len(patch))
	for key, value := range patch {
		entries[key] = *value
	}
	return entries
}
