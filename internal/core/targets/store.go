package targets

import (
	"context"
	"encoding/json"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	typedcorev1 "k8s.io/client-go/kubernetes/typed/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"
)

// A Store reads and writes targets.
type Store struct {
	API typedcorev1.SecretsGetter
}

// Read asks the API server for a Secret, and returns nil if there is none.
func (s Store) Read(ctx context.Context, name types.NamespacedName) (*Secret, error) {
	full, err := s.API.Secrets(name.Namespace).Get(ctx, name.Name, metav1.GetOptions{})
	if err != nil {
		return nil, client.IgnoreNotFound(err)
	}
	return Summarize(full), nil
}

// Apply makes a change in one request, which fails if the Secret is no longer as
// the change assumes. It returns the Secret as stored, or nil if it was deleted.
func (s Store) Apply(ctx context.Context, change *Change) (*Secret, error) {
	secret := &corev1.Secret{ObjectMeta: metav1.ObjectMeta{Namespace: change.secret.Namespace, Name: change.secret.Name}}
	api := s.API.Secrets(secret.Namespace)
	var err error
	switch {
	case change.delete:
		return nil, api.Delete(ctx, secret.Name, *metav1.NewRVDeletionPrecondition(change.Metadata.ResourceVersion))
	case change.create:
		secret.Type, secret.Data = corev1.SecretTypeOpaque, change.Data
		secret.Labels, secret.Annotations = values(change.Metadata.Labels), values(change.Metadata.Annotations)
		if references := change.Metadata.OwnerReferences; references != nil {
			secret.OwnerReferences = *references
		}
		secret, err = api.Create(ctx, secret, metav1.CreateOptions{})
	default:
		patch, _ := json.Marshal(change) // It has only strings and bytes.
		secret, err = api.Patch(ctx, secret.Name, types.MergePatchType, patch, metav1.PatchOptions{})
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
