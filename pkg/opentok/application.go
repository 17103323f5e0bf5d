package opentok

import (
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

// ApplicationURL is the address of the video API for Vonage applications.
const ApplicationURL = "https://video.api.vonage.com"

// ErrApplicationFormat is returned when a [T1] token is requested with the credentials of a Vonage application.
var ErrApplicationFormat = errors.New("a Vonage application has no T1 tokens; use the format JWT")

// IsApplication reports whether p holds the credentials of a Vonage application, rather than of an OpenTok project.
func (p *Project) IsApplication() bool { return p.key != nil }

// VerifyApplication makes the same checks as [Project.Verify], using only a Vonage application's ID and public key.
func VerifyApplication(text, applicationID string, key *rsa.PublicKey, now time.Time) (Token, error) {
	return (&Project{apiKey: applicationID}).verify(text, verificationKey{public: key}, now)
}

// applicationClaims are the claims in every JWT of a Vonage application: who signed it, and when it is valid.
type applicationClaims struct {
	jwt.RegisteredClaims
	ApplicationID string `json:"application_id"`
}

// applicationClientClaims are the claims of a Vonage application's client token.
type applicationClientClaims struct {
	applicationClaims
	ACL            json.RawMessage `json:"acl"`
	Scope          string          `json:"scope"`
	SessionID      string          `json:"session_id"`
	Role           Role            `json:"role"`
	LayoutClasses  string          `json:"initial_layout_class_list"`
	ConnectionData string          `json:"connection_data,omitempty"`
}

// applicationClaims returns the claims for a new JWT of this application, with a random token ID.
func (p *Project) applicationClaims(issuedAt, expiresAt time.Time) applicationClaims {
	return applicationClaims{
		ApplicationID: p.apiKey,
		RegisteredClaims: jwt.RegisteredClaims{
			ID:        randomUUID(),
			IssuedAt:  jwt.NewNumericDate(issuedAt),
			ExpiresAt: jwt.NewNumericDate(expiresAt),
		},
	}
}

// randomUUID returns a version 4 UUID.
func randomUUID() string {
	var id [16]byte
	_, _ = rand.Read(id[:])   // crypto/rand.Read never returns an error.
	id[6] = id[6]&0x0f | 0x40 // The version bits.
	id[8] = id[8]&0x3f | 0x80 // The variant bits.
	return fmt.Sprintf("%x-%x-%x-%x-%x", id[:4], id[4:6], id[6:8], id[8:10], id[10:])
}

// mintForApplication returns a Vonage application's client token.
func (p *Project) mintForApplication(c Claims) (string, error) {
	claims := applicationClientClaims{
		applicationClaims: p.applicationClaims(c.IssuedAt, c.ExpiresAt),
		ACL:               json.RawMessage(`{"paths":{"/session/**":{}}}`),
		Scope:             connectScope,
		SessionID:         c.SessionID,
		Role:              c.Role,
		LayoutClasses:     c.classList(),
		ConnectionData:    c.ConnectionData,
	}
	claims.Subject = applicationSubject
	return p.sign(claims)
}
