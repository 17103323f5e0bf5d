// Package token describes a minted token of any kind, and seals it so that the
// operator can recognise its own work in a Secret that others may edit.
package token

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"time"

	"github.com/sott-operator/sott-operator/internal/core/redact"
)

// A Token is a vendor's token with its window, in whole seconds on the clock that it was minted by.
type Token struct {
	Value     redact.Text
	NotBefore time.Time
	ExpiresAt time.Time
	Origin    Origin
}

// New returns a token that was minted by a clock this far ahead of the operator's.
func New(value string, notBefore, expiresAt time.Time, skew time.Duration) Token {
	return Token{
		Value: redact.New(value), NotBefore: notBefore.Truncate(time.Second), ExpiresAt: expiresAt.Truncate(time.Second),
		Origin: Origin{Skew: int64(skew / time.Second)},
	}
}

// Equal reports whether two tokens have the same value, window and origin.
func (t Token) Equal(other Token) bool {
	return t.Value.Reveal() == other.Value.Reveal() && t.Origin == other.Origin &&
		t.NotBefore.Equal(other.NotBefore) && t.ExpiresAt.Equal(other.ExpiresAt)
}

// Skew returns how far the token's clock is ahead of the operator's.
func (t Token) Skew() time.Duration { return time.Duration(t.Origin.Skew) * time.Second }

// Starts returns NotBefore on the operator's clock. The skew is known only to a
// second, so a token counts as started once it is issued.
func (t Token) Starts() time.Time {
	return time.Unix(min(t.NotBefore.Add(-t.Skew()).Unix(), t.Origin.IssuedAt), 0)
}

// Ends returns ExpiresAt on the operator's clock.
func (t Token) Ends() time.Time { return t.ExpiresAt.Add(-t.Skew()) }

// Origin says how a token came about. It is stored beside the token.
type Origin struct {
	// IssuedAt is when the token was minted, in Unix seconds.
	IssuedAt int64 `json:"issuedAt"`
	// Skew is how many seconds the vendor's clock was ahead, for a token that was minted by it.
	Skew int64 `json:"skew,omitempty"`
	// Shape is the [Digest] of the fields of the spec that went into the token.
	Shape string `json:"shape"`
	// Request is the [Digest] of the renew request that stood at the time, if any.
	Request string `json:"request,omitempty"`
	// Seal covers the token, its window and the fields above.
	Seal string `json:"seal"`
}

// Digest shortens a text that need only be compared. The empty text stays empty.
func Digest(text string) string {
	if text == "" {
		return ""
	}
	sum := sha256.Sum256([]byte(text))
	return base64.RawURLEncoding.EncodeToString(sum[:9])
}

// A Sealer seals the tokens of one resource under one set of credentials.
type Sealer struct {
	// Key must be secret, and change whenever the credentials do.
	Key   redact.Text
	Owner string
}

// Seal returns the token with its seal.
func (s Sealer) Seal(t Token) Token {
	t.Origin.Seal = s.sum(t)
	return t
}

// Intact reports whether the token is exactly as this sealer sealed it.
func (s Sealer) Intact(t Token) bool {
	return hmac.Equal([]byte(t.Origin.Seal), []byte(s.sum(t)))
}

func (s Sealer) sum(t Token) string {
	mac := hmac.New(sha256.New, []byte(s.Key.Reveal()))
	_, _ = fmt.Fprintf(mac, "%q %q %d %d %d %d %q %q", s.Owner, t.Value.Reveal(),
		t.NotBefore.Unix(), t.ExpiresAt.Unix(), t.Origin.IssuedAt, t.Origin.Skew, t.Origin.Shape, t.Origin.Request)
	return base64.RawURLEncoding.EncodeToString(mac.Sum(nil)[:18])
}
