package credentials

import (
	"errors"
	"fmt"
	"regexp"

	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

const deriveAgain = "store the whole value that `sott derive-key` prints after sottKey="

var (
	bareKeyDigits = regexp.MustCompile(`^(?i)[0-9a-f]{64}$`)
	// errMisplacedKey continues a sentence that starts with the name of a value which is not meant to be a SOTT key.
	errMisplacedKey = errors.New("holds a SOTT key, which is neither an API key nor an API secret; " +
		"store it under the name sottKey")
)

// CleanSottKey is like [Clean], for a SOTT key.
func CleanSottKey(raw []byte) (loginradius.Key, error) {
	value, err := clean(raw, true)
	if err != nil {
		return loginradius.Key{}, err
	}
	text := value.Reveal()
	key, err := loginradius.ParseKey(text)
	switch {
	case err == nil:
		return key, nil
	case bareKeyDigits.MatchString(text):
		return key, fmt.Errorf("lacks the prefix %s of a SOTT key; %s", loginradius.KeyPrefix, deriveAgain)
	case vendorValue.MatchString(text) && !loginradius.ContainsKey(text):
		return key, fmt.Errorf("looks like an API secret or an API key, not a SOTT key, which begins with %s; "+
			"store an API secret under the name apiSecret, or %s", loginradius.KeyPrefix, deriveAgain)
	}
	return key, fmt.Errorf("is not a SOTT key: %w; %s", err, deriveAgain)
}

// holdsSottKey reports whether a stored value has a SOTT key in it, also under one or more layers of base64.
func holdsSottKey(raw []byte) bool {
	text := Trim(Decode(raw[:min(len(raw), maxPrivateKeySize)]))
	for !loginradius.ContainsKey(text) {
		inner, isBase64 := decodeBase64Text(text)
		if !isBase64 {
			return false
		}
		text = inner
	}
	return true
}
