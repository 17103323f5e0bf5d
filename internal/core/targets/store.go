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

// A Store reads and writes Secrets.
type Store struct {
	// API is a client for the core API group.
	API rest.Interface
}

// ReadWhole asks the API server for a Secret, and returns nil if there is none.
func (s Store) ReadWhole(ctx context.Context, name types.NamespacedName) (*corev1.Secret, error) {
	secret, err := sendForSecret(ctx, s.request(http.MethodGet, name.Namespace).Name(name.Name))
	if apierrors.IsNotFound(err) {
		return nil, nil
	}
	return secret, err
}

// Read is [Store.ReadWhole] for a target, of which only a summary is kept.
func (s Store) Read(ctx context.Context, name types.NamespacedName) (*Secret, error) {
	secret, err := s.ReadWhole(ctx, name)
	if secret == nil {
		return nil, err
	}
	return Summarize(secret), nil
}

// Apply makes a change in one request, which fails if the Secret is no longer as
// the change assumes. It returns the Secret as stored, or nil if it was deleted.
func (s Store) Apply(ctx context.Context, change *Change) (*Secret, error) {
	namespace, name := change.secret.Namespace, change.secret.Name
	var request *rest.Request
	switch {
	case change.delete:
		options := metav1.NewRVDeletionPrecondition(change.Metadata.ResourceVersion)
		_, err := apirequest.Send(ctx, s.request(http.MethodDelete, namespace).Name(name).Body(options))
		return nil, err
	case change.create:
		request = s.request(http.MethodPost, namespace).Body(change.newSecret())
	default:
		patch, _ := json.Marshal(change) // It has only strings and bytes.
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
			Labels:      values(c.Metadata.Labels),
			Annotations: values(c.Metadata.Annotations),
		},
		Type: corev1.SecretTypeOpaque,
		Data: c.Data,
	}
	if c.Metadata.OwnerReferences != nil {
		secret.OwnerReferences = *c.Metadata.OwnerReferences
	}
	return secret
}

func values(patch map[string]*string) map[string]string {
	entries := make(map[string]string, len(patch))
	for key, value := range patch {
		entries[key] = *value
	}
	return entries
}
