package suite

import (
	"encoding/pem"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"

	"github.com/sott-operator/sott-operator/test/testbed"
)

// Go reads the proxy settings only once in a process, so this test starts the sott command. That also covers the
// operator, which creates its HTTP client with the same function.
func TestRequestsToTheVendorGoThroughTheProxy(t *testing.T) {
	s := parallelTest(t)
	asked := make(chan string, 1)
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		asked <- r.Method + " " + r.Host
		w.WriteHeader(http.StatusBadGateway)
	}))
	defer proxy.Close()
	command := s.command(sottBinary, "check", "--loginradius-api-url=https://vendor.test")
	command.Env = append(command.Env,
		"HTTPS_PROXY="+proxy.URL,
		"LOGINRADIUS_API_KEY="+testbed.APIKey,
		"LOGINRADIUS_API_SECRET="+testbed.APISecret,
	)
	out, _ := command.CombinedOutput()
	if len(asked) == 0 || <-asked != "CONNECT vendor.test:443" {
		t.Errorf("the proxy was not asked: %s", out)
	}
}

func TestAPrivateCAIsTakenFromAFolder(t *testing.T) {
	s := parallelTest(t)
	var asked atomic.Int32
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { asked.Add(1) }))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	folder := t.TempDir()
	for _, trusted := range []bool{false, true} {
		command := s.command(sottBinary, "check", "--loginradius-api-url="+server.URL)
		command.Env = append(command.Env,
			"SSL_CERT_DIR="+folder,
			"LOGINRADIUS_API_KEY="+testbed.APIKey,
			"LOGINRADIUS_API_SECRET="+testbed.APISecret,
		)
		out, _ := command.CombinedOutput()
		reached := asked.Load() > 0
		if reached != trusted {
			t.Errorf("trusted is %v, and %d requests arrived: %s", trusted, asked.Load(), out)
		}
		certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})
		s.must(os.WriteFile(filepath.Join(folder, "ca.crt"), certificate, 0o600))
	}
}
