package vendorapi

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// issue returns a certificate for 127.0.0.1, after applying change to it. Without a parent, it is that of a CA.
func issue(
	t *testing.T, key *ecdsa.PrivateKey, parent *x509.Certificate, change func(*x509.Certificate),
) *x509.Certificate {
	t.Helper()
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), BasicConstraintsValid: true}
	if parent == nil {
		template.Subject.CommonName = "private CA"
		template.IsCA = true
		parent = template
	} else {
		template.IPAddresses = []net.IP{net.IPv4(127, 0, 0, 1)}
	}
	change(template)
	der, err := x509.CreateCertificate(rand.Reader, template, parent, key.Public(), key)
	certificate, parseErr := x509.ParseCertificate(der)
	if err := errors.Join(err, parseErr); err != nil {
		t.Fatal(err)
	}
	return certificate
}

// Each CA has the same name and key as its successor, so the server's certificate never has an unknown authority.
func TestTheCAIsReadAgainAfterAnyFailureToVerify(t *testing.T) {
	unchanged := func(*x509.Certificate) {}
	for name, fault := range map[string]func(*x509.Certificate){
		"it has expired": func(ca *x509.Certificate) { ca.NotAfter = time.Now().Add(-time.Minute) },
		"it is for other addresses": func(ca *x509.Certificate) {
			ca.ExcludedIPRanges = []*net.IPNet{{IP: net.IP{127, 0, 0, 0}, Mask: net.CIDRMask(8, 32)}}
		},
	} {
		key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		if err != nil {
			t.Fatal(err)
		}
		renewed := issue(t, key, nil, unchanged)
		server := httptest.NewUnstartedServer(http.NotFoundHandler())
		server.Config.ErrorLog = log.New(io.Discard, "", 0)
		leaf := tls.Certificate{Certificate: [][]byte{issue(t, key, renewed, unchanged).Raw}, PrivateKey: key}
		server.TLS = &tls.Config{Certificates: []tls.Certificate{leaf}}
		server.StartTLS()
		t.Cleanup(server.Close)

		file := filepath.Join(t.TempDir(), "ca.crt")
		t.Setenv("SSL_CERT_FILE", file)
		transport := &recoveringTransport{}
		sendTrusting := func(ca *x509.Certificate) error {
			writeErr := os.WriteFile(file, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: ca.Raw}), 0o600)
			request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, server.URL, nil)
			if err := errors.Join(writeErr, err); err != nil {
				t.Fatal(err)
			}
			_, err = Send(transport, request)
			return err
		}
		if sendTrusting(issue(t, key, nil, fault)) == nil {
			t.Errorf("%s: the old CA is accepted", name)
		}
		if err := sendTrusting(renewed); err != nil {
			t.Errorf("%s: with the renewed CA: %v", name, err)
		}
	}
}
