package credentials

import (
	"fmt"
	"strings"

	"github.com/sott-operator/sott-operator/internal/core/redact"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

// minSecretLength is the length that an API secret must have to be searched for in other text.
// A shorter one could occur there by chance. The secrets that vendors issue are longer.
const minSecretLength = 16

// A Pair is a tenant's public API key, and what is secret about it: the API secret, the SOTT key or both.
type Pair struct {
	APIKey, APISecret redact.Text
	SottKey           loginradius.Key
}

// Stored is a value as a user stored it. The zero value means that there is none.
type Stored struct {
	Raw []byte
	// Location names the value in an error, as in `key "apiKey" of Secret "loginradius"`.
	Location string
}

func (s Stored) exists() bool { return s.Location != "" }

func (s Stored) isBlank() bool { return len(s.Raw) <= maxValueSize && Trim(Decode(s.Raw)) == "" }

// NewPair cleans and checks a tenant's values. One of apiSecret and sottKey may be missing or blank.
// Pods may see the API key, so it must contain neither of them.
func NewPair(apiKey, apiSecret, sottKey Stored) (pair Pair, err error) {
	if pair.APIKey, err = Clean(apiKey.Raw); err != nil {
		return Pair{}, fmt.Errorf("%s %w", apiKey.Location, err)
	}
	usesSottKey := !sottKey.isBlank() || !apiSecret.exists()
	if usesSottKey {
		if pair.SottKey, err = CleanSottKey(sottKey.Raw); err != nil {
			return Pair{}, fmt.Errorf("%s %w", sottKey.Location, err)
		}
	}
	if !usesSottKey || !apiSecret.isBlank() {
		if pair.APISecret, err = Clean(apiSecret.Raw); err != nil {
			return Pair{}, fmt.Errorf("%s %w", apiSecret.Location, err)
		}
	}

	key := pair.APIKey.Reveal()
	switch {
	case strings.Contains(key, "#"):
		return Pair{}, fmt.Errorf(`%s contains "#"; store the API key alone, without a comment`, apiKey.Location)
	case key == pair.APISecret.Reveal():
		return Pair{}, fmt.Errorf("%s is the same as the API key; the two must not hold the same value, "+
			"so store the API key in %s and the API secret here", apiSecret.Location, apiKey.Location)
	case pair.SottKey.AppearsIn(key):
		return Pair{}, fmt.Errorf("%s %w", apiKey.Location, errMisplacedKey)
	case pair.SottKey.AppearsIn(pair.APISecret.Reveal()):
		return Pair{}, fmt.Errorf("%s %w", apiSecret.Location, errMisplacedKey)
	case pair.SecretAppearsIn(key):
		return Pair{}, fmt.Errorf("%s contains the API secret; store the API key alone", apiKey.Location)
	}
	return pair, nil
}

// HasAPISecret is false for a pair that has only the SOTT key.
func (p Pair) HasAPISecret() bool { return p.APISecret.Reveal() != "" }

// Equal reports whether two pairs have the same values.
func (p Pair) Equal(other Pair) bool {
	return p.APIKey.Reveal() == other.APIKey.Reveal() &&
		p.APISecret.Reveal() == other.APISecret.Reveal() &&
		p.SottKey.Equal(other.SottKey)
}

// SecretAppearsIn reports whether a text has the API secret in it.
func (p Pair) SecretAppearsIn(text string) bool {
	return len(p.APISecret.Reveal()) >= minSecretLength && strings.Contains(text, p.APISecret.Reveal())
}

// SottKeyAppearsIn reports whether a text has a SOTT key in it: any that has its prefix, or the digits of this pair's.
func (p Pair) SottKeyAppearsIn(text string) bool {
	return loginradius.ContainsKey(text) || p.SottKey.AppearsIn(text)
}

// NewMinter returns the minter of SOTTs, which uses the SOTT key if the pair has one. It takes some milliseconds.
func (p Pair) NewMinter() (*loginradius.Minter, error) {
	if p.SottKey.IsZero() {
		return loginradius.NewMinter(p.APIKey.Reveal(), p.APISecret.Reveal())
	}
	return loginradius.NewMinterFromKey(p.APIKey.Reveal(), p.SottKey)
}

// OtherSecretsKey returns the key that the API secret gives, if the pair has a different SOTT key beside that secret.
// Otherwise it returns no key. It takes some milliseconds.
func (p Pair) OtherSecretsKey() loginradius.Key {
	if p.SottKey.IsZero() {
		return loginradius.Key{}
	}
	derived, err := loginradius.DeriveKey(p.APISecret.Reveal())
	if err != nil || derived.Equal(p.SottKey) {
		return loginradius.Key{}
	}
	return derived
}
