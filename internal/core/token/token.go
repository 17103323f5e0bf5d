// Package token defines a minted token of any kind, and seals it.
//
// The seal is an HMAC whose key depends on the credentials. It is not part of the vendor's token, and is stored
// beside it in the target. Others may edit that Secret, and the seal lets the operator tell a token that
// it minted from one that was altered, without asking the vendor.
//
// Package issuer makes tokens, package rotation seals and verifies them, and package targets stores them.
package token

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"time"

	"github.com/sott-operator/sott-operator/internal/core/redact"
)

// A Token is a vendor's token and the window in which it is valid. The window is in whole seconds, on the clock that
// the token was minted by, which may be the vendor's. [Token.Starts] and [Token.Ends] give it on the operator's clock.
type Token struct {
	Value     redact.Text
	NotBefore time.Time
	ExpiresAt time.Time
	Origin    Origin
}

// New returns a token with no seal. issuedAt is on the operator's clock. notBefore and expiresAt are on the clock that
// minted the token, and the skew is how far that clock is ahead.
func New(value string, issuedAt, notBefore, expiresAt time.Time, skew time.Duration) Token {
	return Token{
		Value:     redact.New(value),
		NotBefore: notBefore.Truncate(time.Second),
		ExpiresAt: expiresAt.Truncate(time.Second),
		Origin:    Origin{IssuedAt: issuedAt.Unix(), Skew: int64(skew / time.Second)},
	}
}

// Equal reports whether two tokens have the same value, window and origin.
func (t Token) Equal(other Token) bool {
	return t.Value.Reveal() == other.Value.Reveal() && t.Origin == other.Origin &&
		t.NotBefore.Equal(other.NotBefore) && t.ExpiresAt.Equal(other.ExpiresAt)
}

// Skew returns how far the clock that minted the token is ahead of the operator's.
func (t Token) Skew() time.Duration { return time.Duration(t.Origin.Skew) * time.Second }

// Starts returns NotBefore on the operator's clock, or the time of minting if that is earlier. The skew is known
// only to a second, so without that limit a new token could seem not to be valid yet.
func (t Token) Starts() time.Time {
	notBefore := t.NotBefore.Add(-t.Skew())
	return time.Unix(min(notBefore.Unix(), t.Origin.IssuedAt), 0)
}

// Ends returns ExpiresAt on the operator's clock.
func (t Token) Ends() time.Time { return t.ExpiresAt.Add(-t.Skew()) }

// Origin says when and from what a token was minted. It is stored in the target's record annotation, so its JSON
// names must not change.
type Origin struct {
	// IssuedAt is when the token was minted, in Unix seconds on the operator's clock.
	IssuedAt int64 `json:"issuedAt"`
	// Skew is how many seconds the vendor's clock was ahead. It is zero for a token minted by the operator's clock.
	Skew int64 `json:"skew,omitempty"`
	// SpecHash is the [Digest] of the fields of the spec that went into the token.
	SpecHash string `json:"shape"`
	// RenewRequestHash is the [Digest] of the resource's renew request annotation at the time of minting.
	// It is empty if there was no such annotation.
	RenewRequestHash string `json:"request,omitempty"`
	// Seal is an HMAC of the owner, the token's value, its window and the other fields of Origin.
	Seal string `json:"seal"`
}

// Digest returns a short hash of a text, for storing a value that is only ever compared.
// The digest of the empty text is empty.
func Digest(text string) string {
	if text == "" {
		return ""
	}
	sum := sha256.Sum256([]byte(text))
	return base64.RawURLEncoding.EncodeToString(sum[:9])
}

// Fingerprint returns a short hash of a token's value, by which the token can be found in the operator's log.
func Fingerprint(value string) string {
	sum := sha256.Sum256([]byte(value))
	return hex.EncodeToString(sum[:6])
}

// A Sealer seals and verifies the tokens of one resource under one set of credentials.
type Sealer struct {
	// Key is the HMAC key. It must be secret, and must change whenever the credentials do.
	Key redact.Text
	// Owner names the resource, so that a token that was sealed for one resource does not verify for another.
	Owner string
}

// Seal returns the token with its seal set.
func (s Sealer) Seal(t Token) Token {
	t.Origin.Seal = s.computeSeal(t)
	return t
}

// Verify reports whether the token was sealed with this key and owner, and has not been changed since.
func (s Sealer) Verify(t Token) bool {
	return hmac.Equal([]byte(t.Origin.Seal), []byte(s.computeSeal(t)))
}

// computeSeal returns a token's HMAC. Its input must not change between releases, or an upgrade renews every token.
func (s Sealer) computeSeal(t Token) string {
	mac := hmac.New(sha256.New, []byte(s.Key.Reveal()))
	_, _ = fmt.Fprintf(mac, "%q %q %d %d %d %d %q %q",
		s.Owner, t.Value.Reveal(), t.NotBefore.Unix(), t.ExpiresAt.Unix(),
		t.Origin.IssuedAt, t.Origin.Skew, t.Origin.SpecHash, t.Origin.RenewRequestHash)
	return base64.RawURLEncoding.EncodeToString(mac.Sum(nil)[:18])
}
