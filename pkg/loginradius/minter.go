// Package loginradius mints (creates) and reads LoginRadius SOTTs. A SOTT, or secure one-time token, lets a client call
// the registration API without holding the API secret. The operator and the sott command use this package, and it has
// no dependency on Kubernetes.
//
// A tenant is one LoginRadius account. It has a public API key and a primary API secret, and may have further API
// secrets, which the vendor calls additional secrets. A token's window is the time from its start to its expiry.
//
// A SOTT is made in three steps:
//
//   - PBKDF2 derives the SOTT key from the primary API secret, with HMAC-SHA-1, 10,000 rounds and a salt of eight zero
//     bytes. A server that mints needs only that [Key], and not the secret.
//   - The text "<start>#<API key>#<end>", with both times in UTC, is encrypted with AES-256-CBC under that key.
//   - The token is the ciphertext in base64, then "*", then the MD5 checksum of that base64 in hex.
//
// Deriving the key is nearly all of the cost, so make one [Minter] for each secret and keep it. To have the vendor mint
// a token instead, or to learn how far its clock is from yours, use an [API].
//
// The vendor fixes every parameter, including the IV. A SOTT has no nonce and no signature, so the same window always
// gives the same token, and anyone can recompute the checksum.
//
// Send a token unchanged in the header X-LoginRadius-Sott, or percent-encoded in the query parameter sott. The vendor
// advises a new token for each registration, which a service that has the [Key] can mint with this package.
//
// The package is checked against the output of the vendor's SDKs and of openssl. Nothing of it has been sent to the
// vendor.
package loginradius

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/md5" //nolint:gosec // The vendor's format requires MD5.
	"crypto/subtle"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sott-operator/sott-operator/pkg/internal/pkcs7"
)

// All of these but maxAPIKeySize are fixed by the vendor's format.
const (
	iv               = "tu89geji340t89u2"
	saltSize         = 8 // Every byte of the salt is zero.
	pbkdf2Iterations = 10000
	keySize          = 32
	timeLayout       = "2006/01/02 15:04:05"

	maxAPIKeySize = 1024
)

// A Minter mints and reads the SOTTs of one tenant. It is safe for concurrent use.
type Minter struct {
	apiKey string
	block  cipher.Block
}

var (
	errPEM            = errors.New("one of the values is a PEM key, which LoginRadius does not use")
	errKeyAsAPIKey    = errors.New("the API key is a SOTT key, which must stay secret; give the tenant's API key")
	errKeyAsAPISecret = errors.New("the API secret is a SOTT key, which cannot stand in for it here")
)

// NewMinter returns a Minter for a tenant's API key and primary API secret. It derives the SOTT key, which takes some
// milliseconds. Both values are used exactly as given: white space is not trimmed.
func NewMinter(apiKey, apiSecret string) (*Minter, error) {
	if err := checkAPIKey(apiKey); err != nil {
		return nil, err
	}
	key, err := DeriveKey(apiSecret)
	if err != nil {
		return nil, err
	}
	return newMinter(apiKey, key)
}

// NewMinterFromKey returns a Minter for a tenant's API key and SOTT key. Its tokens are the same as those of
// [NewMinter] with the API secret.
//
// The API key is public, so one from which the SOTT key derives is refused: it is the API secret in the wrong place.
// That check takes some milliseconds.
func NewMinterFromKey(apiKey string, key Key) (*Minter, error) {
	if err := checkAPIKey(apiKey); err != nil {
		return nil, err
	}
	if key.IsZero() {
		return nil, errors.New("the SOTT key is empty")
	}
	derived, err := DeriveKey(apiKey)
	if err != nil {
		return nil, err
	}
	if derived.Equal(key) {
		return nil, errors.New("the value given as the API key is the API secret, since the SOTT key derives from it")
	}
	return newMinter(apiKey, key)
}

func newMinter(apiKey string, key Key) (*Minter, error) {
	if key.AppearsIn(apiKey) {
		return nil, errKeyAsAPIKey
	}
	block, err := aes.NewCipher(key.bytes())
	if err != nil {
		return nil, fmt.Errorf("preparing the cipher: %w", err)
	}
	return &Minter{apiKey: apiKey, block: block}, nil
}

func checkAPIKey(apiKey string) error {
	switch {
	case apiKey == "":
		return errors.New("the API key is empty")
	case len(apiKey) > maxAPIKeySize:
		return fmt.Errorf("the API key is longer than %d bytes", maxAPIKeySize)
	case strings.Contains(apiKey, "#"):
		return errors.New(`the API key contains "#", which separates the fields of a SOTT`)
	case isPEM(apiKey):
		return errPEM
	case ContainsKey(apiKey):
		return errKeyAsAPIKey
	}
	return nil
}

func isPEM(text string) bool {
	return strings.Contains(text, "-----BEGIN") || strings.Contains(text, "-----END")
}

// Format implements [fmt.Formatter]. It prints a placeholder, so that the derived key never appears in output.
func (Minter) Format(f fmt.State, _ rune) {
	_, _ = f.Write([]byte("loginradius.Minter{redacted}"))
}

// Mint returns a SOTT that is valid from notBefore until expiresAt. The times may be in any zone. Fractions of a second
// are dropped.
func (m *Minter) Mint(notBefore, expiresAt time.Time) (string, error) {
	// These are the Unix times at which the two years begin. The format has four digits for the year.
	const (
		year1     = -62135596800
		year10000 = 253402300800
	)
	start := notBefore.Unix()
	end := expiresAt.Unix()
	switch {
	case end <= start:
		return "", errors.New("the window must end at least a second after it starts")
	case start < year1 || end >= year10000:
		return "", errors.New("the window must lie within the years 1 to 9999")
	}

	text := make([]byte, 0, 2*len(timeLayout)+len("##")+len(m.apiKey)+aes.BlockSize)
	text = appendTime(text, notBefore)
	text = append(text, '#')
	text = append(text, m.apiKey...)
	text = append(text, '#')
	text = appendTime(text, expiresAt)
	text = pkcs7.Pad(text)
	m.encrypt(text)

	token := base64.StdEncoding.AppendEncode(make([]byte, 0, 192), text)
	sum := md5.Sum(token) //nolint:gosec // The vendor's format requires MD5.
	token = append(token, '*')
	token = hex.AppendEncode(token, sum[:])
	return string(token), nil
}

// encrypt encrypts text in place with AES-CBC. It chains the blocks itself, because cipher.NewCBCEncrypter would copy
// the AES key schedule to the heap for each token.
func (m *Minter) encrypt(text []byte) {
	previous := []byte(iv)
	for block := range slices.Chunk(text, aes.BlockSize) {
		subtle.XORBytes(block, block, previous)
		m.block.Encrypt(block, block)
		previous = block
	}
}

// appendTime appends t to b, in UTC and in the format timeLayout. It does not use [time.Time.AppendFormat], which
// parses its layout on every call and would account for a third of the time that Mint takes.
func appendTime(b []byte, t time.Time) []byte {
	year, month, day := t.UTC().Date()
	hour, minute, second := t.UTC().Clock()
	b = appendTwoDigits(b, year/100)
	b = appendTwoDigits(b, year%100)
	const separators = "// ::" // The character that goes before each of the fields below.
	for i, field := range [...]int{int(month), day, hour, minute, second} {
		b = append(b, separators[i])
		b = appendTwoDigits(b, field)
	}
	return b
}

// appendTwoDigits appends n, which must be from 0 to 99, as two decimal digits.
func appendTwoDigits(b []byte, n int) []byte {
	const digits = "0123456789"
	return append(b, digits[n/10], digits[n%10])
}
