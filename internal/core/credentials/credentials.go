// Package credentials reads a vendor's API key and secret from a Secret.
package credentials

import (
	"maps"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/redact"
	"github.com/sott-operator/sott-operator/internal/core/token"
)

// ShortestSecret is the length from which finding a secret within other text cannot be chance. Vendors issue longer ones.
const ShortestSecret = 16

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

	// declaredKeyDigest is the digest of the Secret's api-key annotation, or empty.
	declaredKeyDigest string
}

// Missing stands for a Secret that does not exist.
func Missing(namespace string, ref v1alpha1.CredentialsRef) Credentials {
	return Credentials{Problem: problem.New(v1alpha1.ReasonCredentialsNotFound, problem.Change,
		"Secret %q does not exist in namespace %q; create it with the keys %s and %s, or change spec.credentialsRef.name",
		ref.Name, namespace, ref.Keys.APIKey, ref.Keys.APISecret)}
}

// FromSecret picks the credentials out of a Secret.
func FromSecret(secret *corev1.Secret, keys v1alpha1.CredentialsKeys) Credentials {
	found := Credentials{Found: true, ExportTo: secret.Annotations[v1alpha1.ExportToAnnotation]}
	found.declaredKeyDigest = token.Digest(Trim(secret.Annotations[v1alpha1.APIKeyAnnotation]))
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
	case len(pair.APISecret.Reveal()) >= ShortestSecret && strings.Contains(apiKey, pair.APISecret.Reveal()):
		found.Problem = invalid("key %q of Secret %q contains the API secret; store the API key alone", keys.APIKey, secret.Name)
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
		return redact.Text{}, invalid("key %q of Secret %q %v", key, secret.Name, err)
	}
	return clean, nil
}

func invalid(format string, args ...any) *problem.Problem {
	return problem.New(v1alpha1.ReasonCredentialsInvalid, problem.Change, format, args...)
}
