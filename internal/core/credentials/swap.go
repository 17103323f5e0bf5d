package credentials

import (
	"cmp"
	"slices"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/token"
)

// historyLength is how many API keys, and how many API secrets, a [History] keeps.
const historyLength = 8

// A History remembers which values have been used as the API key and which as the API secret, so that a swap can be
// detected. It keeps only digests. The zero value is ready to use.
type History struct {
	keyDigests, secretDigests []string
}

// KeyDigest returns the digest of the API key, as it is stored in status.apiKeyDigest.
func (p Pair) KeyDigest() string { return token.Digest(p.APIKey.Reveal()) }

// SecretDigest returns the digest that the API secret would have if it were stored as the API key.
// For a pair without an API secret it is that of the SOTT key, so it is never empty.
func (p Pair) SecretDigest() string {
	return token.Digest(cmp.Or(p.APISecret.Reveal(), p.SottKey.Reveal()))
}

// NoteInUse records that a target has a token that was minted with these credentials.
func (h *History) NoteInUse(pair Pair) {
	key := pair.KeyDigest()
	secret := pair.SecretDigest()
	h.keyDigests = appendDigest(h.keyDigests, key, secret)
	h.secretDigests = appendDigest(h.secretDigests, secret, key)
}

// appendDigest moves the latest digest to the end of a list, and drops the oldest beyond historyLength. It also removes
// the digest of the pair's other value, which is now known to belong in the other list.
func appendDigest(digests []string, latest, other string) []string {
	digests = slices.DeleteFunc(digests, func(digest string) bool { return digest == latest || digest == other })
	digests = append(digests, latest)
	return digests[max(len(digests)-historyLength, 0):]
}

// CheckForSwap returns a problem if the value that is stored as the API key may be the API secret.
//
// The evidence is the history, the Secret's api-key annotation, and usedKeyDigests, which are the status.apiKeyDigest
// of the resources that use the Secret. If the annotation confirms the stored API key, nothing else counts.
func (c *Credentials) CheckForSwap(
	ref v1alpha1.CredentialsRef, history *History, usedKeyDigests []string,
) *problem.Problem {
	if c.Problem != nil || c.KeyConfirmed() {
		return nil
	}
	key := c.KeyDigest()
	secret := c.SecretDigest()
	swappedInHistory := slices.Contains(history.secretDigests, key) || slices.Contains(history.keyDigests, secret)
	// A resource may come from another Secret, whose values were swapped. It must not stop those that use this key.
	swappedInStatuses := slices.Contains(usedKeyDigests, secret) && !slices.Contains(usedKeyDigests, key)
	switch {
	case swappedInHistory, swappedInStatuses, secret == c.declaredKeyDigest:
		return SwappedProblem(ref)
	case c.declaredKeyDigest != "":
		return invalid("key %q of Secret %q differs from its annotation %s, so it may be the API secret, "+
			"and nothing is minted; store the API key there, or correct the annotation",
			ref.Keys.APIKey, ref.Name, v1alpha1.APIKeyAnnotation)
	}
	return nil
}

// KeyConfirmed reports whether the Secret has an api-key annotation that equals the stored API key.
func (c *Credentials) KeyConfirmed() bool {
	return c.declaredKeyDigest != "" && c.declaredKeyDigest == c.KeyDigest()
}

// SwappedProblem returns the problem to report when the API key and the API secret seem to have been swapped.
func SwappedProblem(ref v1alpha1.CredentialsRef) *problem.Problem {
	return invalid("keys %q and %q of Secret %q seem to have been swapped, so nothing is minted, "+
		"since pods may see the API key; store the API key in the first and the API secret in the second. "+
		"If they are right now and were swapped before, reset the API secret, "+
		"and give the Secret the annotation %s with the API key as its value",
		ref.Keys.APIKey, ref.Keys.APISecret, ref.Name, v1alpha1.APIKeyAnnotation)
}
