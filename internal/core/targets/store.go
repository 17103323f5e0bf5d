package targets

import (
	"context"
	"encoding/json"
	"net/http"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/rest"

	"github.com/sott-operator/sott-operator/internal/core/apirequest"
)

// A Store reads and writes Secrets through the API server, without a cache.
type Store struct {
	// API is a client for the core API group.
	API rest.Interface
}

// ReadFull returns a Secret with all its data, or nil if it does not exist.
func (s Store) ReadFull(ctx context.Context, name types.NamespacedName) (*corev1.Secret, error) {
	secret, err := sendForSecret(ctx, s.request(http.MethodGet, name.Namespace).Name(name.Name))
	if apierrors.IsNotFound(err) {
		return nil, nil
	}
	return secret, err
}

// Read returns the summary of a target, or nil if the Secret does not exist.
func (s Store) Read(ctx context.Context, name types.NamespacedName) (*Secret, error) {
	secret, err := s.ReadFull(ctx, name)
	if secret == nil {
		return nil, err
	}
	return Summarize(secret), nil
}

// Apply creates, patches or deletes a Secret in one request. The request fails if the Secret has changed since the
// change was computed. Apply returns the Secret as the API server stored it, or nil if it is gone. To find that out
// after the deletion of a Secret with finalizers, it reads the Secret again.
func (s Store) Apply(ctx context.Context, change *Change) (*Secret, error) {
	namespace := change.secret.Namespace
	name := change.secret.Name
	var request *rest.Request
	switch {
	case change.delete:
		options := metav1.NewRVDeletionPrecondition(change.Metadata.ResourceVersion)
		_, err := apirequest.Send(ctx, s.request(http.MethodDelete, namespace).Name(name).Body(options))
		if err != nil || !change.lingers {
			return nil, err
		}
		return s.Read(ctx, change.secret)
	case change.create:
		request = s.request(http.MethodPost, namespace).Body(change.newSecret())
	default:
		patch, _ := json.Marshal(change) // Encoding strings and bytes cannot fail.
		request = s.request(http.MethodPatch, namespace).Name(name).Body(patch)
		request.SetHeader("Content-Type", string(types.MergePatchType))
	}
	stored, err := sendForSecret(ctx, request)
	if err != nil {
		return nil, err
	}
	return Summarize(stored), nil
}

func (s Store) request(method, namespace string) *rest.Request {
	return s.API.Verb(method).UseProtobufAsDefault().Namespace(namespace).Resource("secrets")
}

// sendForSecret sends a request and decodes the answer as a Secret.
func sendForSecret(ctx context.Context, request *rest.Request) (*corev1.Secret, error) {
	result, err := apirequest.Send(ctx, request)
	if err != nil {
		return nil, err
	}
	secret := &corev1.Secret{}
	err = result.Into(secret)
	if err != nil {
		return nil, err
	}
	return secret, nil
}

// newSecret returns the Secret that a change creates.
func (c *Change) newSecret() *corev1.Secret {
	secret := &corev1.Secret{
		ObjectMeta: metav1.ObjectMeta{
			Namespace:   c.secret.Namespace,
			Name:        c.secret.Name,
			Labels:      patchValues(c.Metadata.Labels),
			Annotations: patchValues(c.Metadata.Annotations),
		},
		Type: corev1.SecretTypeOpaque,
		Data: c.Data,
	}
	if c.Metadata.OwnerReferences != nil {
		secret.OwnerReferences = *c.Metadata.OwnerReferences
	}
	return secret
}

// patchValues turns a merge patch of labels or annotations into a plain map. The patch must not remove any entry.
func patchValues(patch map[string]*string) map[string]string {
	entries := make(map[string]string, len(patch))
	for key, value := range patch {
		entries[key] = *value
	}
	return entries
}
