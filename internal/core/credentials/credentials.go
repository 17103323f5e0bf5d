// Package credentials reads a tenant's API key, and its API secret or SOTT key, from a credentials Secret.
//
// It repairs harmless differences, such as a trailing newline, and refuses common mistakes, such as a placeholder that
// was never filled in. It also detects that the two values have been swapped. That matters because pods may see the
// API key, so a swap would give them the API secret.
//
// The operator reads Secrets with [FromSecret]. The sott command passes its input through [NewPair] or [Clean].
package credentials

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/validation"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/token"
)

// DefaultSottKeyName is the key of a credentials Secret that holds the SOTT key, unless the spec names another.
const DefaultSottKeyName = "sottKey"

// WithDefault fills in keys.sottKey, unless its default name is taken. The CRDs cannot give it that default, because
// a released manifest may use the name for another value.
func WithDefault(keys v1alpha1.CredentialsKeys) v1alpha1.CredentialsKeys {
	if keys.SottKey == "" && keys.APIKey != DefaultSottKeyName && keys.APISecret != DefaultSottKeyName {
		keys.SottKey = DefaultSottKeyName
	}
	return keys
}

// Credentials are the result of reading one version of a credentials Secret, with one spec.credentialsRef.keys.
type Credentials struct {
	Pair
	// Problem says why Pair is empty. It is nil if the credentials are usable.
	Problem *problem.Problem
	// EndsHold is true if the Secret has the annotation end-hold.
	EndsHold bool

	// declaredKeyDigest is the digest of the Secret's api-key annotation, or empty if it has none.
	declaredKeyDigest string
}

// Missing returns the result for a credentials Secret that does not exist.
func Missing(namespace string, ref v1alpha1.CredentialsRef) Credentials {
	return Credentials{Problem: problem.New(v1alpha1.ReasonCredentialsNotFound, problem.Change,
		"Secret %q does not exist in namespace %q; "+
			"create it with the keys %s and %s (for a SOTT, %s instead of the second), "+
			"or change spec.credentialsRef.name",
		ref.Name, namespace, ref.Keys.APIKey, ref.Keys.APISecret, cmp.Or(ref.Keys.SottKey, DefaultSottKeyName))}
}

// FromSecret reads and validates the credentials in a Secret.
func FromSecret(secret *corev1.Secret, keys v1alpha1.CredentialsKeys) Credentials {
	result := Credentials{
		declaredKeyDigest: token.Digest(Trim(secret.Annotations[v1alpha1.APIKeyAnnotation])),
	}
	_, result.EndsHold = secret.Annotations[v1alpha1.EndHoldAnnotation]
	result.Pair, result.Problem = readPair(secret, WithDefault(keys))
	return result
}

// readPair returns the values of a Secret, or else an empty pair and the problem.
func readPair(secret *corev1.Secret, keys v1alpha1.CredentialsKeys) (Pair, *problem.Problem) {
	apiKey := storedUnder(secret, keys.APIKey)
	apiSecret := storedUnder(secret, keys.APISecret)
	sottKey := storedUnder(secret, keys.SottKey)
	if !apiKey.exists() {
		return Pair{}, missingKey(secret, keys.APIKey, "add it, or set spec.credentialsRef.keys.apiKey")
	}
	if !apiSecret.exists() && !sottKey.exists() {
		fix := "add it, or set spec.credentialsRef.keys.apiSecret. For a SOTT, a sottKey can take its place"
		for _, name := range slices.Sorted(maps.Keys(secret.Data)) {
			if name != keys.APIKey && holdsSottKey(secret.Data[name]) {
				fix = fmt.Sprintf("key %q holds a SOTT key, so name that in spec.credentialsRef.keys.sottKey", name)
			}
		}
		return Pair{}, missingKey(secret, keys.APISecret, fix)
	}
	pair, err := NewPair(apiKey, apiSecret, sottKey)
	if err != nil {
		return Pair{}, invalid("%v", err)
	}
	return pair, nil
}

func storedUnder(secret *corev1.Secret, key string) Stored {
	raw, present := secret.Data[key]
	if !present {
		return Stored{}
	}
	return Stored{Raw: raw, Location: fmt.Sprintf("key %q of Secret %q", key, secret.Name)}
}

func missingKey(secret *corev1.Secret, key, fix string) *problem.Problem {
	// In a manifest, a missing space after a colon makes the value part of the key. No valid key has a colon.
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(secret.Data)), func(name string) bool {
		return len(validation.IsConfigMapKey(name)) > 0
	})
	existingKeys := cmp.Or(strings.Join(names, ", "), "none")
	return invalid("Secret %q has no key %q (it has: %s); %s", secret.Name, key, existingKeys, fix)
}

// invalid returns a problem with the reason CredentialsInvalid.
func invalid(format string, args ...any) *problem.Problem {
	return problem.New(v1alpha1.ReasonCredentialsInvalid, problem.Change, format, args...)
}
