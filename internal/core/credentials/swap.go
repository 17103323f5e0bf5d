package credentials

import (
	"slices"
	"sync"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/token"
)

// remembered is how many earlier values of each kind a [History] keeps.
const remembered = 8

// A History knows which values have served as the API key, and which as the API secret. It holds only digests.
// The zero value is ready, and safe for concurrent use.
type History struct {
	mu            sync.Mutex
	keys, secrets []string
}

// KeyDigest identifies the API key, as status.apiKeyDigest does.
func (p Pair) KeyDigest() string { return token.Digest(p.APIKey.Reveal()) }

func (p Pair) secretDigest() string { return token.Digest(p.APISecret.Reveal()) }

// NoteInUse records that a target holds a token that was minted with these credentials.
func (h *History) NoteInUse(pair Pair) {
	key, secret := pair.KeyDigest(), pair.secretDigest()
	h.mu.Lock()
	defer h.mu.Unlock()
	h.keys = withLatest(h.keys, key, secret)
	h.secrets = withLatest(h.secrets, secret, key)
}

// withLatest puts a digest at the end of a list, and takes out one that has turned out not to belong there.
func withLatest(digests []string, latest, misplaced string) []string {
	digests = slices.DeleteFunc(digests, func(digest string) bool { return digest == latest || digest == misplaced })
	digests = append(digests, latest)
	return digests[max(len(digests)-remembered, 0):]
}

// LooksSwapped reports whether one of the two values is stored in the other's place, going by the history
// and by the digest of the API key that a resource last used. An annotation that names the API key settles it.
func (c *Credentials) LooksSwapped(history *History, lastKeyDigest string) bool {
	if c.Problem != nil || c.KeyConfirmed() {
		return false
	}
	key, secret := c.KeyDigest(), c.secretDigest()
	if secret == lastKeyDigest || secret == c.declaredKeyDigest {
		return true
	}
	history.mu.Lock()
	defer history.mu.Unlock()
	return slices.Contains(history.secrets, key) || slices.Contains(history.keys, secret)
}

// KeyConfirmed reports whether the Secret's annotation says that the value stored as the API key is the API key.
func (c *Credentials) KeyConfirmed() bool {
	return c.declaredKeyDigest != "" && c.declaredKeyDigest == c.KeyDigest()
}

// KeyContradicted reports whether the Secret's annotation names another API key than the one that is stored.
func (c *Credentials) KeyContradicted() bool {
	return c.Problem == nil && c.declaredKeyDigest != "" && !c.KeyConfirmed()
}

// Contradicted explains credentials whose API key is not the one that their annotation names.
func Contradicted(ref v1alpha1.CredentialsRef) *problem.Problem {
	return invalid("key %q of Secret %q differs from its annotation %s, so it may be the API secret, "+
		"and nothing is minted; store the API key there, or correct the annotation",
		ref.Keys.APIKey, ref.Name, v1alpha1.APIKeyAnnotation)
}

// Swapped explains credentials whose values seem to have changed places.
func Swapped(ref v1alpha1.CredentialsRef) *problem.Problem {
	return invalid("keys %q and %q of Secret %q seem to have been swapped, so nothing is minted, "+
		"since pods may see the API key; store the API key in the first and the API secret in the second. "+
		"If they are right now and were swapped before, reset the API secret, "+
		"and give the Secret the annotation %s with the API key as its value",
		ref.Keys.APIKey, ref.Keys.APISecret, ref.Name, v1alpha1.APIKeyAnnotation)
}
