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

// NewOpenTok starts a stand-in that creates sessions for one OpenTok project. The caller closes it.
// Each session's ID is the [SessionID] of the API key and the request's encoded form, so a test can check the form.
func NewOpenTok(apiKey, apiSecret string) *httptest.Server {
	routes := http.NewServeMux()
	routes.HandleFunc("POST /session/create", func(w http.ResponseWriter, r *http.Request) {
		var claims struct {
			jwt.RegisteredClaims
			Ist string `json:"ist"`
		}
		keyFunc := func(*jwt.Token) (any, error) { return []byte(apiSecret), nil }
		_, err := jwt.ParseWithClaims(r.Header.Get("X-OPENTOK-AUTH"), &claims, keyFunc,
			jwt.WithValidMethods([]string{"HS256"}), jwt.WithIssuer(apiKey), jwt.WithExpirationRequired())
		hasRequiredClaims := claims.Ist == "project" && claims.ID != "" && claims.IssuedAt != nil
		if err != nil || !hasRequiredClaims || time.Until(claims.ExpiresAt.Time) > 5*time.Minute {
			w.WriteHeader(http.StatusForbidden)
			return
		}
		if r.Header.Get("Accept") != "application/json" {
			w.WriteHeader(http.StatusBadRequest)
			return
		}
		if err := r.ParseForm(); err != nil {
			w.WriteHeader(http.StatusBadRequest)
			return
		}
		reply(w, http.StatusOK, []map[string]string{{"session_id": SessionID(apiKey, r.PostForm.Encode())}})
	})
	return httptest.NewServer(routes)
}

// NewVonage is like [NewOpenTok], for a Vonage application, which signs its requests with an RSA key.
func NewVonage(applicationID string, key *rsa.PublicKey) *httptest.Server {
	routes := http.NewServeMux()
	routes.HandleFunc("POST /session/create", func(w http.ResponseWriter, r *http.Request) {
		bearer, _ := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer ")
		claims, err := ApplicationClaims(bearer, key, time.Now())
		if err != nil || claims.ApplicationID != applicationID {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		if err := r.ParseForm(); err != nil {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		reply(w, http.StatusOK, []map[string]string{{"session_id": SessionID(applicationID, r.PostForm.Encode())}})
	})
	return httptest.NewServer(routes)
}

// Claims are the claims of a Vonage application's JWT that the tests check.
type Claims struct {
	jwt.RegisteredClaims
	ApplicationID string `json:"application_id"`
	SessionID     string `json:"session_id"`
}

// ApplicationClaims verifies a Vonage application's JWT at the time now, and returns its claims.
func ApplicationClaims(token string, key *rsa.PublicKey, now time.Time) (claims Claims, _ error) {
	_, err := jwt.ParseWithClaims(token, &claims, func(*jwt.Token) (any, error) { return key, nil },
		jwt.WithValidMethods([]string{"RS256"}),
		jwt.WithExpirationRequired(),
		jwt.WithTimeFunc(func() time.Time { return now }),
	)
	if err == nil && (len(claims.ID) != 36 || claims.IssuedAt == nil) {
		err = errors.New("it lacks jti or iat")
	}
	return claims, err
}

// NewKey generates an RSA key for a Vonage application, and returns it also as PKCS#8 in PEM.
func NewKey(bits int) (*rsa.PrivateKey, string) {
	key, err := rsa.GenerateKey(rand.Reader, bits)
	if err != nil {
		panic(err)
	}
	der, _ := x509.MarshalPKCS8PrivateKey(key) // This cannot fail for an RSA key.
	return key, string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}))
}

// SessionID returns a made-up session ID that belongs to the project with that API key, and contains unique.
func SessionID(apiKey, unique string) string {
	return "1_" + base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, "1~%s~~1767225000000~%s~~~", apiKey, unique))
}
