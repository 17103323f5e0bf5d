// Package orange mints (creates) and reads the login_hint parameter of Orange's consent by SMS one-time password. A
// hint passes a user's phone number to Orange's /authorize endpoint, encrypted so that the browser cannot read it. The
// sott command uses this package. The operator does not, because a hint is for one person and one request.
//
// A hint is "<IV in hex>_<ciphertext in base64>". The plaintext is "<Unix milliseconds>_<number>". It is encrypted with
// AES-256-CBC, and the key is the SHA-256 of the client secret. Percent-encode a hint like any other query parameter.
//
// The package is checked against the vendor's worked example and against openssl. None of its hints has been sent to
// the vendor, which does not document how long a hint is valid.
//
// The package reproduces the worked example that the vendor published in 2024, but not the one from 2025. A phone
// number must have its country code: one that starts with neither "+" nor "00" needs at least 11 digits.
package orange

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/sott-operator/sott-operator/pkg/internal/pkcs7"
)

// These errors say why a hint cannot be read.
var (
	ErrMalformed = errors.New(`the text is not a whole login hint, which is 32 hex digits, "_" and base64; ` +
		"copy all of it")
	ErrPlusAsSpace = errors.New(`a "+" in the hint has turned into a space; percent-encode the hint in a URL`)
	ErrWrongSecret = errors.New("the hint was minted with another client secret, or changed since")
)

const maxHintSize = 1 << 10

// Claims are the contents of a hint.
type Claims struct {
	// Number is the phone number with its country code, in digits only.
	Number   string
	IssuedAt time.Time
}

// A Minter mints and reads the hints of one application. It is safe for concurrent use.
type Minter struct{ block cipher.Block }

// NewMinter returns a Minter for an application's client secret, which is used exactly as given.
func NewMinter(clientSecret string) (*Minter, error) {
	if clientSecret == "" {
		return nil, errors.New("the client secret is empty")
	}
	key := sha256.Sum256([]byte(clientSecret))
	block, err := aes.NewCipher(key[:])
	return &Minter{block}, err
}

// Format implements [fmt.Formatter]. It prints a placeholder, so that the key never appears in output.
func (Minter) Format(f fmt.State, _ rune) { _, _ = f.Write([]byte("orange.Minter{redacted}")) }

// Mint returns a hint for a phone number, issued at the given time. The number may be in any form that [ParseNumber]
// accepts. Each hint has a new random IV.
func (m *Minter) Mint(number string, at time.Time) (string, error) {
	digits, err := ParseNumber(number)
	if err != nil {
		return "", err
	}
	if at.UnixMilli() < 0 || at.UTC().Year() > 9999 {
		return "", errors.New("the time must lie within the years 1970 to 9999")
	}
	iv := make([]byte, aes.BlockSize)
	_, _ = rand.Read(iv) // crypto/rand.Read never returns an error.
	return m.encrypt(iv, fmt.Sprint(at.UnixMilli(), "_", digits)), nil
}

func (m *Minter) encrypt(iv []byte, plaintext string) string {
	text := pkcs7.Pad([]byte(plaintext))
	cipher.NewCBCEncrypter(m.block, iv).CryptBlocks(text, text)
	return hex.EncodeToString(iv) + "_" + base64.StdEncoding.EncodeToString(text)
}

// plaintextForm captures the time and the phone number in a decrypted hint.
var plaintextForm = regexp.MustCompile(`^([^_]+)_([0-9]{1,15})\s*$`)

// Read decrypts a hint, which may be percent-encoded. The time in it may be in Unix milliseconds, or in ISO 8601 as the
// vendor's sample code writes it.
//
// A service that reads hints from untrusted callers should not tell them which error occurred. The encryption is CBC
// without a signature, so differences between errors can reveal the plaintext (a padding oracle).
func (m *Minter) Read(hint string) (Claims, error) {
	iv, text, err := decodeHint(hint)
	if err != nil {
		return Claims{}, err
	}
	cipher.NewCBCDecrypter(m.block, iv).CryptBlocks(text, text)
	text, padded := pkcs7.Unpad(text)
	fields := plaintextForm.FindStringSubmatch(string(text))
	if !padded || fields == nil {
		return Claims{}, ErrWrongSecret
	}
	at, err := parseTime(fields[1])
	if err != nil {
		return Claims{}, ErrWrongSecret
	}
	return Claims{Number: fields[2], IssuedAt: at.UTC()}, nil
}

// parseTime parses the time in a hint, which is in Unix milliseconds or in RFC 3339.
func parseTime(text string) (time.Time, error) {
	// 49 bits, with the sign, are enough for the milliseconds up to the year 9999.
	if millis, err := strconv.ParseInt(text, 10, 49); err == nil {
		return time.UnixMilli(millis), nil
	}
	return time.Parse(time.RFC3339, text)
}

// CheckForm checks that hint has the form of a login hint. It needs no secret, and does not decrypt the hint.
func CheckForm(hint string) error {
	_, _, err := decodeHint(hint)
	return err
}

// decodeHint returns the IV and the ciphertext of a hint.
func decodeHint(hint string) (iv, text []byte, err error) {
	if len(hint) > maxHintSize {
		return nil, nil, ErrMalformed
	}
	// PathUnescape, unlike QueryUnescape, keeps a "+". On an error it returns "", which is refused below.
	plain, _ := url.PathUnescape(hint)
	head, body, _ := strings.Cut(plain, "_")
	iv, ivErr := hex.DecodeString(head)
	text, textErr := base64.StdEncoding.DecodeString(strings.ReplaceAll(body, " ", "+"))
	isValidIV := ivErr == nil && len(iv) == aes.BlockSize
	isWholeBlocks := textErr == nil && len(text) > 0 && len(text)%aes.BlockSize == 0
	switch {
	case !isValidIV || !isWholeBlocks:
		return nil, nil, ErrMalformed
	case strings.Contains(body, " "):
		return nil, nil, ErrPlusAsSpace
	}
	return iv, text, nil
}
