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

// ApplicationURL is the API's address for Vonage applications.
const ApplicationURL = "https://video.api.vonage.com"

// ErrApplicationFormat is a request for a [T1] of a Vonage application.
var ErrApplicationFormat = errors.New("a Vonage application has no T1 tokens; use the format JWT")

// IsApplication reports whether the credentials are a Vonage application's.
func (p *Project) IsApplication() bool { return p.key != nil }

// VerifyApplication is [Project.Verify] for someone who has only an application's public key.
func VerifyApplication(text, applicationID string, key *rsa.PublicKey, now time.Time) (Token, error) {
	return (&Project{apiKey: applicationID}).verify(text, verificationKey{public: key}, now)
}

// applicationClaims say which application signed a JWT, and for how long.
type applicationClaims struct {
	jwt.RegisteredClaims
	ApplicationID string `json:"application_id"`
}

type applicationClientClaims struct {
	applicationClaims
	ACL            json.RawMessage `json:"acl"`
	Scope          string          `json:"scope"`
	SessionID      string          `json:"session_id"`
	Role           Role            `json:"role"`
	LayoutClasses  string          `json:"initial_layout_class_list"`
	ConnectionData string          `json:"connection_data,omitempty"`
}

func (p *Project) applicationClaims(issuedAt, expiresAt time.Time) applicationClaims {
	var id [16]byte
	_, _ = rand.Read(id[:]) // It cannot fail.
	id[6], id[8] = id[6]&0x0f|0x40, id[8]&0x3f|0x80
	return applicationClaims{ApplicationID: p.apiKey, RegisteredClaims: jwt.RegisteredClaims{
		ID: fmt.Sprintf("%x-%x-%x-%x-%x", id[:4], id[4:6], id[6:8], id[8:10], id[10:]), IssuedAt: jwt.NewNumericDate(issuedAt), ExpiresAt: jwt.NewNumericDate(expiresAt),
	}}
}

func (p *Project) mintForApplication(c Claims) (string, error) {
	claims := applicationClientClaims{
		applicationClaims: p.applicationClaims(c.IssuedAt, c.ExpiresAt), ACL: json.RawMessage(`{"paths":{"/session/**":{}}}`), Scope: connectScope,
		SessionID: c.SessionID, Role: c.Role, LayoutClasses: c.classList(), ConnectionData: c.ConnectionData,
	}
	claims.Subject = applicationSubject
	return p.sign(claims)
}
