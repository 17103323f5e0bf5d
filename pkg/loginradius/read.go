package loginradius

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/md5" //nolint:gosec // The vendor's format requires MD5.
	"encoding/base64"
	"encoding/hex"
	"errors"
	"strings"
	"time"

	"github.com/sott-operator/sott-operator/pkg/internal/pkcs7"
)

// These errors say why a token is invalid. LoginRadius itself does not tell them apart: it answers with error 1049.
var (
	ErrMalformed = errors.New(`the text is not a SOTT, which is base64, "*" and 32 hex digits`)
	ErrTruncated = errors.New("the token is cut short; " +
		"copy all of it, through the 32 hex digits after the \"*\"")
	ErrPlusAsSpace = errors.New(`a "+" in the token has turned into a space; ` +
		"percent-encode the token in a URL, or send it in the X-LoginRadius-Sott header")
	ErrPercentEncoded = errors.New("the token is still percent-encoded; " +
		"decode it, and do not encode it for the X-LoginRadius-Sott header")
	ErrChecksum    = errors.New("the token does not match its checksum; it was changed after it was minted")
	ErrWrongSecret = errors.New("the token was minted with another API secret; " +
		"mint it with the tenant's current primary secret")
	ErrWrongKey = errors.New("the token was minted for another API key; " +
		"use the key and the secret of one tenant")
	ErrInvertedWindow = errors.New("the token's window ends before it starts; " +
		"some vendor SDKs mint such tokens at the end of a month or around 13:00")
	ErrNotYetValid = errors.New("the token is not valid yet; " +
		"check the clock and the time zone of what minted it")
	ErrExpired = errors.New("the token has expired; mint a new one")
)

const maxTokenSize = 8 << 10

// Claims are the contents of a SOTT. The times are in UTC.
type Claims struct {
	APIKey    string
	NotBefore time.Time
	ExpiresAt time.Time
}

// Read decrypts a token and returns its claims. It does not check the API key or the window, as [Minter.Verify] does.
// It accepts every date format that the vendor's SDKs write.
//
// A service that reads tokens from untrusted callers should not tell them which error occurred. The encryption is CBC
// without a signature, so differences between errors can reveal the plaintext (a padding oracle).
func (m *Minter) Read(token string) (Claims, error) {
	text, err := decodeCiphertext(token)
	if err != nil {
		return Claims{}, err
	}
	cipher.NewCBCDecrypter(m.block, []byte(iv)).CryptBlocks(text, text)

	text, padded := pkcs7.Unpad(text)
	fields := strings.Split(string(text), "#")
	if !padded || len(fields) != 3 {
		return Claims{}, ErrWrongSecret
	}
	start, startErr := parseTime(fields[0])
	end, endErr := parseTime(fields[2])
	if startErr != nil || endErr != nil {
		return Claims{}, ErrWrongSecret
	}
	return Claims{APIKey: fields[1], NotBefore: start, ExpiresAt: end}, nil
}

// Verify reads a token, and checks that it has this Minter's API key and that now lies in its window. The window
// includes NotBefore and excludes ExpiresAt. If the token could be decrypted, its claims are returned even when there
// is an error.
func (m *Minter) Verify(token string, now time.Time) (Claims, error) {
	claims, err := m.Read(token)
	switch {
	case err != nil:
		return claims, err
	case claims.APIKey != m.apiKey:
		return claims, ErrWrongKey
	case claims.ExpiresAt.Before(claims.NotBefore):
		return claims, ErrInvertedWindow
	case now.Before(claims.NotBefore):
		return claims, ErrNotYetValid
	case !now.Before(claims.ExpiresAt):
		return claims, ErrExpired
	}
	return claims, nil
}

// CheckForm checks that a token is complete, well formed and matches its checksum. It needs no secret, and so cannot
// tell whether the token is valid.
func CheckForm(token string) error {
	_, err := decodeCiphertext(token)
	return err
}

// decodeCiphertext checks a token's form and checksum, and returns its encrypted bytes.
func decodeCiphertext(token string) ([]byte, error) {
	if err := refuseUnderFIPS(); err != nil {
		return nil, err
	}
	if len(token) > maxTokenSize {
		return nil, ErrMalformed
	}
	body, intact := cutChecksum(token)
	if !intact {
		return nil, diagnose(token)
	}
	text, err := base64.StdEncoding.DecodeString(body)
	if err != nil || len(text) == 0 || len(text)%aes.BlockSize != 0 {
		return nil, ErrMalformed
	}
	return text, nil
}

// cutChecksum returns the part of token before the "*", and reports whether the checksum after the "*" matches it.
func cutChecksum(token string) (body string, intact bool) {
	body, checksum, _ := strings.Cut(token, "*")
	sum := md5.Sum([]byte(body)) //nolint:gosec // The vendor's format requires MD5.
	return body, strings.EqualFold(checksum, hex.EncodeToString(sum[:]))
}

// parseTime parses a time in a SOTT. The vendor's SDKs differ, so the date may have slashes or dashes, and each field
// may or may not have a leading zero.
func parseTime(text string) (time.Time, error) {
	return time.Parse("2006/1/2 15:4:5", strings.ReplaceAll(text, "-", "/"))
}
