package standin

import (
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"time"

	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"

	"github.com/golang-jwt/jwt/v5"
)

// NewOpenTok starts a server that creates sessions for one project. Each ID
// holds the form that it was made from, as [SessionID] spells it.
func NewOpenTok(apiKey, apiSecret string) *httptest.Server {
	routes := http.NewServeMux()
	routes.HandleFunc("POST /session/create", func(w http.ResponseWriter, r *http.Request) {
		var claims struct {
			jwt.RegisteredClaims
			Ist string `json:"ist"`
		}
		_, err := jwt.ParseWithClaims(r.Header.Get("X-OPENTOK-AUTH"), &claims, func(*jwt.Token) (any, error) { return []byte(apiSecret), nil },
			jwt.WithValidMethods([]string{"HS256"}), jwt.WithIssuer(apiKey), jwt.WithExpirationRequired())
		switch {
		case err != nil || claims.Ist != "project" || claims.ID == "" || claims.IssuedAt == nil || time.Until(claims.ExpiresAt.Time) > 5*time.Minute:
			w.WriteHeader(http.StatusForbidden)
		case r.Header.Get("Accept") != "application/json" || r.ParseForm() != nil:
			w.WriteHeader(http.StatusBadRequest)
		default:
			reply(w, http.StatusOK, []map[string]string{{"session_id": SessionID(apiKey, r.PostForm.Encode())}})
		}
	})
	return httptest.NewServer(routes)
}

// NewVonage is [NewOpenTok] for an application.
func NewVonage(applicationID string, key *rsa.PublicKey) *httptest.Server {
	routes := http.NewServeMux()
	routes.HandleFunc("POST /session/create", func(w http.ResponseWriter, r *http.Request) {
		bearer, _ := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer ")
		if claims, err := ApplicationClaims(bearer, key, time.Now()); err != nil || claims.ApplicationID != applicationID || r.ParseForm() != nil {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		reply(w, http.StatusOK, []map[string]string{{"session_id": SessionID(applicationID, r.PostForm.Encode())}})
	})
	return httptest.NewServer(routes)
}

// Claims are some of an application's.
type Claims struct {
	jwt.RegisteredClaims
	ApplicationID string `json:"application_id"`
	SessionID     string `json:"session_id"`
}

// ApplicationClaims verifies a JWT of an application's.
func ApplicationClaims(token string, key *rsa.PublicKey, now time.Time) (claims Claims, _ error) {
	_, err := jwt.ParseWithClaims(token, &claims, func(*jwt.Token) (any, error) { return key, nil },
		jwt.WithValidMethods([]string{"RS256"}), jwt.WithExpirationRequired(), jwt.WithTimeFunc(func() time.Time { return now }))
	if err == nil && (len(claims.ID) != 36 || claims.IssuedAt == nil) {
		err = errors.New("it lacks jti or iat")
	}
	return claims, err
}

// NewKey makes an application's key, and returns it also as PKCS#8 in PEM.
func NewKey(bits int) (*rsa.PrivateKey, string) {
	key, err := rsa.GenerateKey(rand.Reader, bits)
	if err != nil {
		panic(err)
	}
	der, _ := x509.MarshalPKCS8PrivateKey(key) // It takes any RSA key.
	return key, string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}))
}

// SessionID makes up a session of a project.
func SessionID(apiKey, unique string) string {
	return "1_" + base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, "1~%s~~1767225000000~%s~~~", apiKey, unique))
}
