package cli

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

const oidcKubeconfig = `
current-context: test
contexts: [{name: test, context: {cluster: test, user: test}}]
clusters: [{name: test, cluster: {server: %q, insecure-skip-tls-verify: true}}]
users:
- name: test
  user:
    auth-provider:
      name: oidc
      config: {idp-issuer-url: %q, client-id: sott, id-token: %q, refresh-token: made-up}
`

// idToken returns an unsigned OIDC ID token. That is enough, because a client reads only the token's expiry.
func idToken(expires time.Time) string {
	claims := fmt.Appendf(nil, `{"exp": %d}`, expires.Unix())
	return "e30." + base64.RawURLEncoding.EncodeToString(claims) + ".none"
}

func TestAnExpiredOIDCTokenIsRefreshedSentAndSaved(t *testing.T) {
	fresh := idToken(time.Now().Add(time.Hour))
	issuer := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// The same JSON answers both the request for the issuer's metadata and the request for a new token.
		const answer = `{"token_endpoint": "http://%s/token", "access_token": "made-up", "id_token": %q}`
		w.Header().Set("Content-Type", "application/json")
		_, _ = fmt.Fprintf(w, answer, r.Context().Value(http.LocalAddrContextKey), fresh)
	}))
	defer issuer.Close()
	var sent atomic.Value
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		sent.Store(r.Header.Get("Authorization"))
		w.WriteHeader(http.StatusForbidden)
	}))
	defer server.Close()
	path := filepath.Join(t.TempDir(), "kubeconfig")
	expired := idToken(time.Now().Add(-time.Hour))
	err := os.WriteFile(path, fmt.Appendf(nil, oidcKubeconfig, server.URL, issuer.URL, expired), 0o600)
	if err != nil {
		t.Fatal(err)
	}

	newShell(t, "KUBECONFIG", path).run(1, "", "status")

	if sent.Load() != "Bearer "+fresh {
		t.Errorf("the API server got the credentials %q", sent.Load())
	}
	saved, err := os.ReadFile(path)
	if err != nil || !strings.Contains(string(saved), fresh) {
		t.Errorf("the kubeconfig lacks the new token: %s %v", saved, err)
	}
}
