// Package opentok mints (creates) and verifies client tokens for OpenTok and Vonage Video, and creates sessions. The
// operator and the sott command use this package, and it has no dependency on Kubernetes.
//
// A session is one video call. A token lets a client join one session in one [Role]. A project is an OpenTok account's
// pair of API key and API secret. A token is signed with the project's secret and is not encrypted. It has one of two
// formats:
//
//   - A [JWT] is signed with HS256.
//   - The older [T1] is "T1==" followed by base64. The base64 holds the API key, an HMAC-SHA1 of the claims, and the
//     claims as a URL-encoded form.
//
// New customers get a Vonage application instead of a project. Pass its ID and its RSA private key to [NewProject] as
// the API key and the API secret. Its tokens are JWTs signed with RS256.
//
// Call [Project.Mint] once for each participant. A token is valid for at most 30 days, and carries at most 1,000
// characters each of connection data and of layout classes. Some of the vendor's SDKs mint tokens with no expiry. Such
// a token lasts 24 hours in the format T1. How long such a JWT lasts is not certain, so it counts as expired after 30
// days.
//
// The package is checked against the output of the vendor's SDKs. None of its tokens or requests has been sent to the
// vendor.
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

	"github.com/sott-operator/sott-operator/pkg/internal/fips"
)

// These errors say why a token is invalid.
var (
	ErrMalformed = errors.New(`the text is not a whole OpenTok token, which is a JWT or starts with "T1=="; ` +
		"copy all of it")
	ErrWrongKey = errors.New("the token was minted for another API key; " +
		"use the key and the secret of its project")
	ErrWrongSecret = errors.New("the token was signed with another API secret, or changed since; " +
		"mint it with the project's current secret")
	ErrExpired = errors.New("the token has expired; mint a new one")
	ErrClaims  = errors.New("the token is signed, but grants what the vendor does not take; " +
		"mint it with an SDK or this package")
)

const maxTokenSize = 64 << 10

// A Format is one of the two encodings of a token.
type Format string

// The values of [Format]. The package comment describes both.
const (
	JWT Format = "JWT"
	T1  Format = "T1"
)

// A Token is the result of reading a token.
//
// For a Vonage application's token, APIKey is the application's ID. ExpiresAt is zero for a JWT that has no expiry,
// which some SDKs mint by default.
type Token struct {
	Format Format
	APIKey string
	Claims
}

// A Project mints and verifies the tokens of one OpenTok project or Vonage application. It is safe for concurrent use.
type Project struct {
	apiKey string
	// A project has secret, and a Vonage application has key. They are functions so that printing a Project with fmt
	// cannot reveal them.
	secret func() []byte
	key    func() *rsa.PrivateKey
}

// NewProject returns a Project for an OpenTok project's API key and API secret, which are used exactly as given.
//
// It also accepts a Vonage application's ID and private key. The key is PKCS#8 or PKCS#1 in PEM, and its line breaks
// may have been turned into spaces or \n escapes.
func NewProject(apiKey, apiSecret string) (*Project, error) {
	switch {
	case apiKey == "":
		return nil, errors.New("the API key is empty")
	case strings.ContainsAny(apiKey, "&:~"):
		return nil, errors.New(`the API key contains "&", ":" or "~", which separate the fields of a token; ` +
			"copy it again from the console")
	case apiSecret == "":
		return nil, errors.New("the API secret is empty")
	case isPEM(apiKey):
		return nil, errors.New("the API key is a PEM key, and the API key is shown to clients; swap the two values")
	case applicationID.MatchString(apiKey) && !isPEM(apiSecret):
		return nil, errors.New("the API key is a Vonage application ID, " +
			"but the API secret is not a private key; " +
			"give the application's private.key, not the account's secret")
	case isPEM(apiSecret) && !applicationID.MatchString(apiKey):
		return nil, errors.New("the API secret is a PEM key, but the API key is not a Vonage application ID, " +
			"which is a UUID; give the application's ID")
	case isPEM(apiSecret):
		key, err := parseKey(apiSecret)
		if err != nil {
			return nil, err
		}
		return &Project{apiKey: apiKey, key: func() *rsa.PrivateKey { return key }}, nil
	}
	return &Project{apiKey: apiKey, secret: func() []byte { return []byte(apiSecret) }}, nil
}

// Mint returns a signed token with the given claims. It fails if they break the vendor's limits, or if the session
// belongs to another project.
func (p *Project) Mint(format Format, claims Claims) (string, error) {
	claims.Role = cmp.Or(claims.Role, Publisher)
	if err := cmp.Or(p.CheckSession(claims.SessionID), claims.check()); err != nil {
		return "", err
	}
	for claims.Nonce == 0 {
		var random [4]byte
		_, _ = rand.Read(random[:]) // crypto/rand.Read never returns an error.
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
		return p.mintT1(claims)
	}
	return "", fmt.Errorf("the format %q is unknown; use JWT or T1", format)
}

// refuseUnderFIPS returns an error if GODEBUG=fips140=only forbids a signature. The secret is nil for an application.
func refuseUnderFIPS(format Format, secret []byte) error {
	switch {
	case secret == nil:
		return nil
	case format == T1:
		return fips.Refuse("the vendor's format T1, which unlike JWT uses SHA-1,")
	}
	return fips.RefuseShortKey(len(secret))
}

// Read parses a token without checking its signature, so the result must not be trusted.
func Read(text string) (Token, error) {
	token, _, err := read(text)
	return token, err
}

// Verify reads a token, and checks that this project signed it, that its session belongs to this project, that it is
// within the vendor's limits, and that it has not expired. If the token could be parsed, it is returned even when there
// is an error.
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
	if err := refuseUnderFIPS(token.Format, key.secret); err != nil {
		return token, err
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

// Ended reports whether the token has certainly expired at now. A token without an expiry counts as expired once it is
// [MaxValidity] old.
func (t Token) Ended(now time.Time) bool {
	return !now.Before(cmp.Or(t.ExpiresAt, t.IssuedAt.Add(MaxValidity)))
}

// A verificationKey is a project's secret or an application's public key.
type verificationKey struct {
	secret []byte
	public *rsa.PublicKey
}

// A signatureCheck verifies one parsed token with a key. It returns an error if the signature does not match, or if
// the signed token is not one for joining a session.
type signatureCheck func(verificationKey) error

// read parses a token of either format, and returns it with the function that checks its signature.
func read(text string) (Token, signatureCheck, error) {
	if len(text) > maxTokenSize {
		return Token{}, nil, ErrMalformed
	}
	parse := readJWT
	if strings.HasPrefix(text, t1Prefix) {
		parse = readT1
	}
	token, check := parse(text)
	hasRequiredFields := token.APIKey != "" && token.SessionID != "" && inSupportedYears(token.IssuedAt)
	hasUsableExpiry := token.ExpiresAt.IsZero() || inSupportedYears(token.ExpiresAt)
	if check == nil || !hasRequiredFields || !hasUsableExpiry {
		return Token{}, nil, ErrMalformed
	}
	token.Role = cmp.Or(token.Role, Publisher)
	return token, check, nil
}
