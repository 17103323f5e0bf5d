// Package loginradius mints and reads LoginRadius SOTTs, the tokens that let a
// client call the registration API without holding the API secret.
//
// A SOTT is the text "<start>#<API key>#<end>", encrypted with AES-256-CBC under
// a key that PBKDF2 derives from the API secret, in base64, followed by "*" and
// an MD5 checksum of that base64. Deriving the key is nearly all of the cost, so
// make one [Minter] for each secret and keep it. An [API] has the vendor mint
// instead, or tells how far off its clock is.
//
// The vendor fixes every parameter, the IV included. A SOTT has no nonce and no
// signature: equal windows give equal tokens, and anyone can redo the checksum.
package loginradius

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/md5"  //nolint:gosec // The scheme's checksum.
	"crypto/sha1" //nolint:gosec // The scheme's PBKDF2 hash.
	"crypto/subtle"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/pbkdf2"

	"github.com/sott-operator/sott-operator/pkg/internal/pkcs7"
)

const (
	iv         = "tu89geji340t89u2"
	saltSize   = 8 // All zero.
	rounds     = 10000
	keySize    = 32
	timeLayout = "2006/01/02 15:04:05"

	maxAPIKeySize = 1024
)

// A Minter mints and reads the SOTTs of one tenant. It is safe for concurrent use.
type Minter struct {
	apiKey string
	block  cipher.Block
}

// NewMinter derives the encryption key from the tenant's primary API secret,
// which takes some milliseconds. Both values are used exactly as given.
func NewMinter(apiKey, apiSecret string) (*Minter, error) {
	switch {
	case apiKey == "":
		return nil, errors.New("the API key is empty")
	case len(apiKey) > maxAPIKeySize:
		return nil, fmt.Errorf("the API key is longer than %d bytes", maxAPIKeySize)
	case strings.Contains(apiKey, "#"):
		return nil, errors.New(`the API key contains "#", which separates the fields of a SOTT`)
	case strings.Contains(apiKey+apiSecret, "-----BEGIN"), strings.Contains(apiKey+apiSecret, "-----END"):
		return nil, errors.New("one of the values is a PEM key, which LoginRadius does not use")
	case apiSecret == "":
		return nil, errors.New("the API secret is empty")
	}
	block, err := aes.NewCipher(pbkdf2.Key([]byte(apiSecret), make([]byte, saltSize), rounds, keySize, sha1.New))
	if err != nil {
		return nil, fmt.Errorf("preparing the cipher: %w", err)
	}
	return &Minter{apiKey: apiKey, block: block}, nil
}

// Format keeps the derived key out of anything printed.
func (Minter) Format(f fmt.State, _ rune) {
	_, _ = f.Write([]byte("loginradius.Minter{redacted}"))
}

// Mint returns the SOTT for a window. The times may be in any zone; fractions
// of a second are dropped.
func (m *Minter) Mint(notBefore, expiresAt time.Time) (string, error) {
	const year1, year10000 = -62135596800, 253402300800
	switch start, end := notBefore.Unix(), expiresAt.Unix(); {
	case end <= start:
		return "", errors.New("the window must end at least a second after it starts")
	case start < year1 || end >= year10000:
		return "", errors.New("the window must lie within the years 1 to 9999")
	}

	text := make([]byte, 0, 2*len(timeLayout)+len("##")+len(m.apiKey)+aes.BlockSize)
	text = append(appendTime(text, notBefore), '#')
	text = append(append(text, m.apiKey...), '#')
	text = pkcs7.Pad(appendTime(text, expiresAt))
	m.encrypt(text)

	token := base64.StdEncoding.AppendEncode(make([]byte, 0, 192), text)
	sum := md5.Sum(token) //nolint:gosec // The scheme's checksum.
	return string(hex.AppendEncode(append(token, '*'), sum[:])), nil
}

// encrypt is CBC in place. cipher.NewCBCEncrypter would copy the key schedule to the heap for each token.
func (m *Minter) encrypt(text []byte) {
	previous := []byte(iv)
	for block := range slices.Chunk(text, aes.BlockSize) {
		subtle.XORBytes(block, block, previous)
		m.block.Encrypt(block, block)
		previous = block
	}
}

// appendTime writes timeLayout. AppendFormat, which parses its layout each time, would be a third of a mint.
func appendTime(b []byte, t time.Time) []byte {
	year, month, day := t.UTC().Date()
	hour, minute, second := t.UTC().Clock()
	b = appendPair(appendPair(b, year/100), year%100)
	for i, field := range [...]int{int(month), day, hour, minute, second} {
		b = appendPair(append(b, "// ::"[i]), field)
	}
	return b
}

func appendPair(b []byte, n int) []byte {
	const digits = "0123456789"
	return append(b, digits[n/10], digits[n%10])
}
