// Package opentok mints and verifies OpenTok client tokens, and creates sessions.
//
// A token admits a client to one session in one role. Both formats are signed
// with the project's secret and are not encrypted: a [JWT] uses HS256, and the
// older [T1] is "T1==" and the base64 of the API key, an HMAC-SHA1 and a form.
//
// New customers get a Vonage application instead of a project. [NewProject] takes
// its ID and its RSA private key, and its tokens are JWTs that use RS256.
//
// The package is checked against the output of the vendor's SDKs. None of its
// tokens or requests has been sent to the vendor.
package opentok

import (
	"cmp"
	"crypto/rand"
	"crypto/rsa"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"time"
)

// The ways in which a token can be bad.
var (
	ErrMalformed   = errors.New(`the text is not a whole OpenTok token, which is a JWT or starts with "T1=="; copy all of it`)
	ErrWrongKey    = errors.New("the token was minted for another API key; use the key and the secret of its project")
	ErrWrongSecret = errors.New("the token was signed with another API secret, or changed since; mint it with the project's current secret")
	ErrExpired     = errors.New("the token has expired; mint a new one")
	ErrClaims      = errors.New("the token is signed, but grants what the vendor does not take; mint it with an SDK or this package")
)

const maxTokenSize = 64 << 10

// A Format is one of the two spellings of a token.
type Format string

// The formats.
const (
	JWT Format = "JWT"
	T1  Format = "T1"
)

// A Token is a token that was read. APIKey is the ID of a Vonage application for one of those.
// ExpiresAt is zero for a JWT that states no end, as some SDKs mint by default.
type Token struct {
	Format Format
	APIKey string
	Claims
}

// A Project mints and verifies the tokens of one API key. It is safe for concurrent use.
type Project struct {
	apiKey string
	secret func() []byte          // fmt never looks inside a function.
	key    func() *rsa.PrivateKey // In place of the secret, for an application.
}

// NewProject takes a project's API key and secret, exactly as given, or a Vonage application's ID and private key.
// That key is PKCS#8 or PKCS#1 in PEM, whose line breaks may have become spaces or \n escapes.
func NewProject(apiKey, apiSecret string) (*Project, error) {
	switch {
	case apiKey == "":
		return nil, errors.New("the API key is empty")
	case strings.ContainsAny(apiKey, "&:~"):
		return nil, errors.New(`the API key contains "&", ":" or "~", which separate the fields of a token; copy it again from the console`)
	case apiSecret == "":
		return nil, errors.New("the API secret is empty")
	case isPEM(apiKey):
		return nil, errors.New("the API key is a PEM key, and the API key is shown to clients; swap the two values")
	case applicationID.MatchString(apiKey) && !isPEM(apiSecret):
		return nil, errors.New("the API key is a Vonage application ID, but the API secret is not a private key; give the application's private.key, not the account's secret")
	case isPEM(apiSecret) && !applicationID.MatchString(apiKey):
		return nil, errors.New("the API secret is a PEM key, but the API key is not a Vonage application ID, which is a UUID; give the application's ID")
	case isPEM(apiSecret):
		key, err := parseKey(apiSecret)
		if err != nil {
			return nil, err
		}
		return &Project{apiKey: apiKey, key: func() *rsa.PrivateKey { return key }}, nil
	}
	return &Project{apiKey: apiKey, secret: func() []byte { return []byte(apiSecret) }}, nil
}

// Mint signs claims, unless they break the vendor's limits or the session is another project's.
func (p *Project) Mint(format Format, claims Claims) (string, error) {
	claims.Role = cmp.Or(claims.Role, Publisher)
	if err := cmp.Or(p.CheckSession(claims.SessionID), claims.check()); err != nil {
		return "", err
	}
	for claims.Nonce == 0 {
		var random [4]byte
		_, _ = rand.Read(random[:]) // It cannot fail.
		claims.Nonce = binary.BigEndian.Uint32(random[:]) >> 1
	}
	switch {
	case format == JWT && p.IsApplication():
		return p.mintForApplication(claims)
	case format == JWT:
		return p.mintJWT(claims)
	case format == T1 && p.IsApplication():
		return "", ErrApplicationFormat
	case format == T1:
		return p.mintT1(claims), nil
	}
	return "", fmt.Errorf("the format %q is unknown; use JWT or T1", format)
}

// Read returns what a token says, without checking its signature.
func Read(text string) (Token, error) {
	token, _, err := read(text)
	return token, err
}

// Verify reads a token, and checks that this project signed it for a session of its own, that it keeps to
// the vendor's limits and that it has not ended. The token is returned whenever it could be read.
func (p *Project) Verify(text string, now time.Time) (Token, error) {
	if p.IsApplication() {
		return p.verify(text, verificationKey{public: &p.key().PublicKey}, now)
	}
	return p.verify(text, verificationKey{secret: p.secret()}, now)
}

func (p *Project) verify(text string, key verificationKey, now time.Time) (Token, error) {
	token, check, err := read(text)
	switch {
	case err != nil:
		return token, err
	case token.APIKey != p.apiKey:
		return token, ErrWrongKey
	}
	if err := check(key); err != nil {
		return token, err
	}
	switch {
	case !token.Role.known() || token.ExpiresAt.Sub(token.IssuedAt) > MaxValidity:
		return token, fmt.Errorf("%w: its role is unknown, or it lasts more than 30 days", ErrClaims)
	case token.Ended(now):
		return token, ErrExpired
	}
	return token, p.CheckSession(token.SessionID)
}

// Ended reports whether the token is sure to have expired. One that states no end has, once it is older than any can be.
func (t Token) Ended(now time.Time) bool {
	return !now.Before(cmp.Or(t.ExpiresAt, t.IssuedAt.Add(MaxValidity)))
}

// A verificationKey is a project's secret or an application's public key.
type verificationKey struct {
	secret []byte
	public *rsa.PublicKey
}

// A signature says why it is not one that the vendor takes with this key, or is nil.
type signature func(verificationKey) error

func read(text string) (Token, signature, error) {
	if len(text) > maxTokenSize {
		return Token{}, nil, ErrMalformed
	}
	parse := readJWT
	if strings.HasPrefix(text, t1Prefix) {
		parse = readT1
	}
	token, signed := parse(text)
	if signed == nil || token.APIKey == "" || token.SessionID == "" || !plausible(token.IssuedAt) || !token.ExpiresAt.IsZero() && !plausible(token.ExpiresAt) {
		return Token{}, nil, ErrMalformed
	}
	token.Role = cmp.Or(token.Role, Publisher)
	return token, signed, nil
}
