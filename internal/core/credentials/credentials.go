// Package credentials reads a tenant's API key and API secret from a credentials Secret.
//
// It repairs harmless differences, such as a trailing newline, and refuses common mistakes, such as a placeholder that
// was never filled in. It also detects that the two values have been swapped. That matters because pods may see the
// API key, so a swap would give them the API secret.
//
// The operator reads Secrets with [FromSecret]. The sott command passes its input through [Clean] and [Trim].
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

// MinSecretLength is the length that an API secret must have for the operator to search for it in other text.
// A shorter one could occur there by chance. The secrets that vendors issue are longer.
const MinSecretLength = 16

// A Pair is a tenant's API key and API secret, as [Clean] returned them.
type Pair struct {
	APIKey, APISecret redact.Text
}

// Equal reports whether two pairs have the same values.
func (p Pair) Equal(other Pair) bool {
	return p.APIKey.Reveal() == other.APIKey.Reveal() && p.APISecret.Reveal() == other.APISecret.Reveal()
}

// Credentials are the result of reading one version of a credentials Secret, with one spec.credentialsRef.keys.
type Credentials struct {
	Pair
	// Problem says why Pair is empty. It is nil if the credentials are usable.
	Problem *problem.Problem

	// declaredKeyDigest is the digest of the Secret's api-key annotation, or empty if it has none.
	declaredKeyDigest string
}

// Missing returns the result for a credentials Secret that does not exist.
func Missing(namespace string, ref v1alpha1.CredentialsRef) Credentials {
	return Credentials{Problem: problem.New(v1alpha1.ReasonCredentialsNotFound, problem.Change,
		"Secret %q does not exist in namespace %q; "+
			"create it with the keys %s and %s, or change spec.credentialsRef.name",
		ref.Name, namespace, ref.Keys.APIKey, ref.Keys.APISecret)}
}

// FromSecret reads and validates the credentials in a Secret.
func FromSecret(secret *corev1.Secret, keys v1alpha1.CredentialsKeys) Credentials {
	result := Credentials{
		declaredKeyDigest: token.Digest(Trim(secret.Annotations[v1alpha1.APIKeyAnnotation])),
	}
	result.Pair, result.Problem = readPair(secret, keys)
	return result
}

// readPair returns the API key and the API secret, or else an empty pair and the problem.
// Pods may see the API key, so it must not contain the API secret.
func readPair(secret *corev1.Secret, keys v1alpha1.CredentialsKeys) (Pair, *problem.Problem) {
	apiKey, failure := readValue(secret, keys.APIKey, "apiKey")
	if failure != nil {
		return Pair{}, failure
	}
	apiSecret, failure := readValue(secret, keys.APISecret, "apiSecret")
	if failure != nil {
		return Pair{}, failure
	}
	switch {
	case strings.Contains(apiKey.Reveal(), "#"):
		return Pair{}, invalid(`key %q of Secret %q contains "#"; store the API key alone, without a comment`,
			keys.APIKey, secret.Name)
	case apiKey.Reveal() == apiSecret.Reveal():
		return Pair{}, invalid("keys %q and %q of Secret %q hold the same value; "+
			"store the API key in the first and the API secret in the second",
			keys.APIKey, keys.APISecret, secret.Name)
	case len(apiSecret.Reveal()) >= MinSecretLength && strings.Contains(apiKey.Reveal(), apiSecret.Reveal()):
		return Pair{}, invalid("key %q of Secret %q contains the API secret; store the API key alone",
			keys.APIKey, secret.Name)
	}
	return Pair{APIKey: apiKey, APISecret: apiSecret}, nil
}

// readValue returns the cleaned value under one key of the Secret.
// The specField is the field of spec.credentialsRef.keys that names this key, for the message.
func readValue(secret *corev1.Secret, key, specField string) (redact.Text, *problem.Problem) {
	raw, present := secret.Data[key]
	if !present {
		existingKeys := strings.Join(slices.Sorted(maps.Keys(secret.Data)), ", ")
		if existingKeys == "" {
			existingKeys = "none"
		}
		return redact.Text{}, invalid(
			"Secret %q has no key %q (it has: %s); add it, or set spec.credentialsRef.keys.%s",
			secret.Name, key, existingKeys, specField)
	}
	value, err := Clean(raw)
	if err != nil {
		return redact.Text{}, invalid("key %q of Secret %q %v", key, secret.Name, err)
	}
	return value, nil
}

// invalid returns a problem with the reason CredentialsInvalid.
func invalid(format string, args ...any) *problem.Problem {
	return problem.New(v1alpha1.ReasonCredentialsInvalid, problem.Change, format, args...)
}
