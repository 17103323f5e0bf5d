package opentok

import (
	"encoding/json"
	"fmt"
	"strings"

	"github.com/golang-jwt/jwt/v5"
)

const (
	// connectScope is the "scope" claim of a token that lets a client join a session.
	connectScope = "session.connect"
	// projectIssuer is the "ist" (issuer type) claim of an OpenTok project's JWTs.
	projectIssuer = "project"
	// applicationSubject is the "sub" claim of a Vonage application's client tokens.
	applicationSubject = "video"
)

// projectClaims are the claims in every JWT of an OpenTok project: who signed it, and when it is valid.
type projectClaims struct {
	jwt.RegisteredClaims
	IssuerType string `json:"ist"`
}

// clientClaims are the claims of an OpenTok project's client token.
type clientClaims struct {
	projectClaims
	Nonce          json.RawMessage `json:"nonce"` // Some SDKs write a number, and others a string.
	Role           Role            `json:"role"`
	Scope          string          `json:"scope"`
	SessionID      string          `json:"session_id"`
	ConnectionData string          `json:"connection_data,omitempty"`
	LayoutClasses  string          `json:"initial_layout_class_list,omitempty"`
}

// projectClaims returns the claims for a new JWT of this project, with the times in c.
func (p *Project) projectClaims(c Claims) projectClaims {
	return projectClaims{IssuerType: projectIssuer, RegisteredClaims: jwt.RegisteredClaims{
		Issuer: p.apiKey, IssuedAt: jwt.NewNumericDate(c.IssuedAt), ExpiresAt: jwt.NewNumericDate(c.ExpiresAt),
	}}
}

// sign returns a JWT that is signed with an application's private key (RS256) or a project's secret (HS256).
func (p *Project) sign(claims jwt.Claims) (string, error) {
	if p.IsApplication() {
		return jwt.NewWithClaims(jwt.SigningMethodRS256, claims).SignedString(p.key())
	}
	if err := refuseUnderFIPS(JWT, p.secret()); err != nil {
		return "", err
	}
	return jwt.NewWithClaims(jwt.SigningMethodHS256, claims).SignedString(p.secret())
}

// mintJWT returns an OpenTok project's client token in the format [JWT].
func (p *Project) mintJWT(c Claims) (string, error) {
	return p.sign(clientClaims{
		projectClaims:  p.projectClaims(c),
		Nonce:          fmt.Append(nil, c.Nonce),
		Role:           c.Role,
		Scope:          connectScope,
		SessionID:      c.SessionID,
		ConnectionData: c.ConnectionData,
		LayoutClasses:  c.classList(),
	})
}

// readJWT parses a JWT without verifying it. The returned check is nil if the text is malformed.
func readJWT(text string) (Token, signatureCheck) {
	var claims struct {
		clientClaims
		ApplicationID string `json:"application_id"`
	}
	parsed, _, err := jwt.NewParser().ParseUnverified(text, &claims)
	if err != nil || claims.IssuedAt == nil {
		return Token{}, nil
	}
	token := Token{Format: JWT, APIKey: claims.Issuer, Claims: Claims{
		SessionID:      claims.SessionID,
		Role:           claims.Role,
		IssuedAt:       claims.IssuedAt.UTC(),
		ConnectionData: claims.ConnectionData,
		LayoutClasses:  strings.Fields(claims.LayoutClasses),
		Nonce:          parseNonce(strings.Trim(string(claims.Nonce), `"`)),
	}}
	if claims.ExpiresAt != nil {
		token.ExpiresAt = claims.ExpiresAt.UTC()
	}
	isClientToken := claims.IssuerType == projectIssuer
	signatureIsComplete := len(parsed.Signature) >= jwt.SigningMethodHS256.Hash.Size()
	if parsed.Method == jwt.SigningMethodRS256 {
		token.APIKey = claims.ApplicationID
		isClientToken = claims.Subject == applicationSubject
		// An RSA signature is as long as its key, which has at least 1024 bits and is taken to be a multiple of 256.
		signatureIsComplete = len(parsed.Signature) >= 128 && len(parsed.Signature)%32 == 0
	}
	if !signatureIsComplete {
		return Token{}, nil
	}
	return token, func(key verificationKey) error {
		switch {
		case !hasValidSignature(text, parsed, key):
			return ErrWrongSecret
		case !isClientToken || claims.Scope != connectScope:
			return fmt.Errorf("%w: it is not for connecting to a session", ErrClaims)
		}
		return nil
	}
}

// hasValidSignature reports whether key verifies the signature of the JWT text, whose parsed form is parsed.
// Each kind of key is accepted with only one algorithm, so a forged header cannot choose how the key is used.
func hasValidSignature(text string, parsed *jwt.Token, key verificationKey) bool {
	signed := text[:strings.LastIndexByte(text, '.')]
	switch {
	case key.public != nil && parsed.Method == jwt.SigningMethodRS256:
		return parsed.Method.Verify(signed, parsed.Signature, key.public) == nil
	case key.secret != nil && parsed.Method == jwt.SigningMethodHS256:
		return parsed.Method.Verify(signed, parsed.Signature, key.secret) == nil
	}
	return false
}
