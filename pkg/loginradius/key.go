package loginradius

import (
	"crypto/pbkdf2"
	"crypto/sha1" //nolint:gosec // The vendor's format requires PBKDF2 with SHA-1.
	"crypto/subtle"
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/sott-operator/sott-operator/pkg/internal/fips"
)

// KeyPrefix is how the text of a [Key] begins. It lets a program recognise a key wherever it was put.
const KeyPrefix = "sottkey1_"

// A Key is a tenant's SOTT key: the 32 bytes that are derived from its primary API secret, and that its SOTTs are
// encrypted with. Whoever has it can mint and read SOTTs. It opens nothing else, and the API secret cannot be had back
// from it. It prints as a placeholder. The zero value is no key.
type Key struct {
	// The bytes are kept in a closure, because fmt prints an unexported field without calling its Format method.
	bytes func() []byte
}

func newKey(bytes []byte) Key { return Key{func() []byte { return bytes }} }

// DeriveKey returns the SOTT key of a primary API secret, which takes some milliseconds. The secret is used exactly as
// given. Any text gives a key, so only the vendor can tell whether it is the right one.
func DeriveKey(apiSecret string) (Key, error) {
	switch {
	case apiSecret == "":
		return Key{}, errors.New("the API secret is empty")
	case isPEM(apiSecret):
		return Key{}, errPEM
	case ContainsKey(apiSecret):
		return Key{}, errKeyAsAPISecret
	}
	if err := refuseUnderFIPS(); err != nil {
		return Key{}, err
	}
	bytes, err := pbkdf2.Key(sha1.New, apiSecret, make([]byte, saltSize), pbkdf2Iterations, keySize)
	if err != nil {
		return Key{}, fmt.Errorf("deriving the SOTT key: %w", err)
	}
	return newKey(bytes), nil
}

// ErrNotFIPSApproved is wrapped by the error of whatever mints or reads a SOTT under GODEBUG=fips140=only.
// [API.Generate] works there.
var ErrNotFIPSApproved = fips.ErrNotApproved

func refuseUnderFIPS() error {
	return fips.Refuse("the vendor's scheme for a SOTT, with SHA-1 and MD5,")
}

// ParseKey reads the text that [Key.Reveal] returns, in lower or upper case. An error never quotes the text.
func ParseKey(text string) (Key, error) {
	digits, hasPrefix := strings.CutPrefix(strings.ToLower(text), KeyPrefix)
	const wantDigits = 2 * keySize
	switch {
	case !hasPrefix:
		return Key{}, errors.New("it does not begin with " + KeyPrefix)
	case strings.Trim(digits, "0123456789abcdef") != "":
		return Key{}, errors.New("it has a character after the prefix that is not a hexadecimal digit")
	case len(digits) < wantDigits:
		return Key{}, fmt.Errorf("it is cut short, with %d of its %d digits", len(digits), wantDigits)
	case len(digits) > wantDigits:
		return Key{}, fmt.Errorf("it is too long, with %d digits instead of %d", len(digits), wantDigits)
	}
	bytes, _ := hex.DecodeString(digits) // The cases above leave nothing that could fail.
	return newKey(bytes), nil
}

var keyStart = regexp.MustCompile(`(?i)` + KeyPrefix + `[0-9a-f]`)

// ContainsKey reports whether a text has a SOTT key in it, or the beginning of one.
func ContainsKey(text string) bool { return keyStart.MatchString(text) }

// Reveal returns the key as text: [KeyPrefix] and 64 lower-case hexadecimal digits. It is empty for the zero value.
func (k Key) Reveal() string {
	if k.IsZero() {
		return ""
	}
	return KeyPrefix + hex.EncodeToString(k.bytes())
}

// IsZero reports whether k is no key.
func (k Key) IsZero() bool { return k.bytes == nil }

// Equal reports whether two keys are the same.
func (k Key) Equal(other Key) bool {
	return subtle.ConstantTimeCompare([]byte(k.Reveal()), []byte(other.Reveal())) == 1
}

// AppearsIn reports whether a text has the key's digits in it, with or without the prefix.
func (k Key) AppearsIn(text string) bool {
	return !k.IsZero() && strings.Contains(strings.ToLower(text), hex.EncodeToString(k.bytes()))
}

// Format implements [fmt.Formatter]. It prints a placeholder.
func (Key) Format(f fmt.State, _ rune) {
	_, _ = f.Write([]byte("loginradius.Key{redacted}"))
}
