package opentok

import (
	"encoding/json"
	"fmt"
	"strings"

	"github.com/golang-jwt/jwt/v5"
)

const connectScope, projectIssuer, applicationSubject = "session.connect", "project", "video"

// projectClaims say who signed a JWT, and for how long.
type projectClaims struct {
	jwt.RegisteredClaims
	IssuerType string `json:"ist"`
}

type clientClaims struct {
	projectClaims
	Nonce          json.RawMessage `json:"nonce"` // The SDKs write numbers and strings.
	Role           Role            `json:"role"`
	Scope          string          `json:"scope"`
	SessionID      string          `json:"session_id"`
	ConnectionData string          `json:"connection_data,omitempty"`
	LayoutClasses  string          `json:"initial_layout_class_list,omitempty"`
}

func (p *Project) claims(c Claims) projectClaims {
	return projectClaims{IssuerType: projectIssuer, RegisteredClaims: jwt.RegisteredClaims{
		Issuer: p.apiKey, IssuedAt: jwt.NewNumericDate(c.IssuedAt), ExpiresAt: jwt.NewNumericDate(c.ExpiresAt),
	}}
}

func (p *Project) sign(claims jwt.Claims) (string, error) {
	if p.IsApplication() {
		return jwt.NewWithClaims(jwt.SigningMethodRS256, claims).SignedString(p.key())
	}
	return jwt.NewWithClaims(jwt.SigningMethodHS256, claims).SignedString(p.secret())
}

func (p *Project) mintJWT(c Claims) (string, error) {
	return p.sign(clientClaims{
		projectClaims: p.claims(c), Nonce: fmt.Append(nil, c.Nonce), Role: c.Role, Scope: connectScope,
		SessionID: c.SessionID, ConnectionData: c.ConnectionData, LayoutClasses: c.classList(),
	})
}

func readJWT(text string) (Token, signature) {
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
	forClients, whole := claims.IssuerType == projectIssuer, len(parsed.Signature) >= jwt.SigningMethodHS256.Hash.Size()
	if parsed.Method == jwt.SigningMethodRS256 {
		token.APIKey, forClients, whole = claims.ApplicationID, claims.Subject == applicationSubject, len(parsed.Signature) >= 128 && len(parsed.Signature)%32 == 0
	}
	if !whole {
		return Token{}, nil
	}
	return token, func(key verificationKey) error {
		// The key decides the method, never the token.
		signed := text[:strings.LastIndexByte(text, '.')]
		valid := key.public != nil && parsed.Method == jwt.SigningMethodRS256 && parsed.Method.Verify(signed, parsed.Signature, key.public) == nil ||
			key.secret != nil && parsed.Method == jwt.SigningMethodHS256 && parsed.Method.Verify(signed, parsed.Signature, key.secret) == nil
		switch {
		case !valid:
			return ErrWrongSecret
		case !forClients || claims.Scope != connectScope:
			return fmt.Errorf("%w: it is not for connecting to a session", ErrClaims)
		}
		return nil
	}
}
