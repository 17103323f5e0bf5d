// Package credentials reads a vendor's API key and secret from a Secret.
package credentials

import (
	"context"
	"maps"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/redact"
	"github.com/sott-operator/sott-operator/internal/core/weakcache"
	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
)

// A Pair is a tenant's credentials, cleaned.
type Pair struct {
	APIKey, APISecret redact.Text
}

// Credentials are what one version of a Secret gives under one choice of keys.
type Credentials struct {
	Pair
	// Problem says why Pair is empty.
	Problem *problem.Problem
	// Found says whether the Secret could be read, and so whether ExportTo is known.
	Found bool
	// ExportTo is the Secret's export-to annotation.
	ExportTo string

	source source
}

type source struct {
	namespace string
	ref       v1alpha1.CredentialsRef
	version   string // Empty if the cache has no such Secret.
}

// A Store reads each version of a credentials Secret once, however many resources name it.
type Store struct {
	Cache, Live client.Reader

	versions weakcache.Cache[source, Credentials]
}

// Load returns a resource's credentials. Previous is the last result for that
// resource, if any; holding on to it is what keeps it in the store.
func (s *Store) Load(ctx context.Context, resource v1alpha1.Resource, previous *Credentials) *Credentials {
	from := source{namespace: resource.GetNamespace(), ref: resource.Common().CredentialsRef}
	key := types.NamespacedName{Namespace: from.namespace, Name: from.ref.Name}
	if cached := watchcache.Secret(); s.Cache.Get(ctx, key, cached) == nil {
		from.version = cached.ResourceVersion
	}
	if previous != nil && previous.source == from {
		return previous
	}
	read := func() (Credentials, error) {
		var secret corev1.Secret
		if err := s.Live.Get(ctx, key, &secret); err != nil {
			return Credentials{}, err
		}
		found := FromSecret(&secret, from.ref.Keys)
		found.source = source{from.namespace, from.ref, secret.ResourceVersion}
		return found, nil
	}

	var found *Credentials
	var err error
	if from.version != "" {
		found, err = s.versions.Get(from, read)
	} else {
		// Ask once: a Secret applied together with the resource may not be in the cache yet.
		found = &Credentials{}
		*found, err = read()
	}
	switch {
	case apierrors.IsNotFound(err):
		return &Credentials{source: from, Problem: problem.New(v1alpha1.ReasonCredentialsNotFound, problem.Change,
			"Secret %q does not exist in namespace %q; create it with the keys %s and %s, or change spec.credentialsRef.name",
			key.Name, key.Namespace, from.ref.Keys.APIKey, from.ref.Keys.APISecret)}
	case err != nil:
		return &Credentials{Problem: problem.New(v1alpha1.ReasonCredentialsNotFound, problem.Retry,
			"Secret %q cannot be read: %v; check the API server and the operator's RBAC", key.Name, err)}
	}
	return found
}

// FromSecret picks the credentials out of a Secret.
func FromSecret(secret *corev1.Secret, keys v1alpha1.CredentialsKeys) Credentials {
	found := Credentials{Found: true, ExportTo: secret.Annotations[v1alpha1.ExportToAnnotation]}
	var pair Pair
	if pair.APIKey, found.Problem = value(secret, keys.APIKey, "apiKey"); found.Problem != nil {
		return found
	}
	if pair.APISecret, found.Problem = value(secret, keys.APISecret, "apiSecret"); found.Problem != nil {
		return found
	}
	switch apiKey := pair.APIKey.Reveal(); {
	case strings.Contains(apiKey, "#"):
		found.Problem = invalid(`key %q of Secret %q contains "#"; store the API key alone, without a comment`, keys.APIKey, secret.Name)
	case apiKey == pair.APISecret.Reveal(): // Pods may see the API key.
		found.Problem = invalid("keys %q and %q of Secret %q hold the same value; store the API key in the first and the API secret in the second",
			keys.APIKey, keys.APISecret, secret.Name)
	default:
		found.Pair = pair
	}
	return found
}

func value(secret *corev1.Secret, key, field string) (redact.Text, *problem.Problem) {
	raw, present := secret.Data[key]
	if !present {
		has := strings.Join(slices.Sorted(maps.Keys(secret.Data)), ", ")
		if has == "" {
			has = "none"
		}
		return redact.Text{}, invalid("Secret %q has no key %q (it has: %s); add it, or set spec.credentialsRef.keys.%s", secret.Name, key, has, field)
	}
	clean, err := Clean(raw)
	if err != nil {
		return redact.Text{}, invalid("key %q of Secret %q %v; store the value again, as one line of plain text", key, secret.Name, err)
	}
	return clean, nil
}

func invalid(format string, args ...any) *problem.Problem {
	return problem.New(v1alpha1.ReasonCredentialsInvalid, problem.Change, format, args...)
}
