package faults

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http/httptest"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	certutil "k8s.io/client-go/util/cert"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/standin"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// A tlsVendor is the stand-in behind HTTP/2 and a relay, with a certificate from a private CA.
type tlsVendor struct {
	*group
	server      *httptest.Server
	relay       *testbed.Relay
	certificate atomic.Pointer[tls.Certificate]
	// caFolder is the operator's SSL_CERT_DIR.
	caFolder string
}

func TestNoTokenExpiresWhenTheConnectionToTheVendorChanges(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]func(*tlsVendor){
		"it goes silent": func(v *tlsVendor) { v.relay.Silence() },
		"its CA is replaced": func(v *tlsVendor) {
			v.replaceCA()
			v.server.CloseClientConnections()
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			v := startTLSVendor(t)
			resource := testbed.SottToken(v.namespace, "signup", time.Minute)
			resource.Spec.Issuer = v1alpha1.IssuerAPI
			v.create(resource)
			v.startOperator()
			v.wantToken(testbed.Minter(), v.namespace, "signup")
			fault(v)
			v.wantRenewals(v.namespace, "signup", byForm(1, 3))
		})
	}
}

func startTLSVendor(t *testing.T) *tlsVendor {
	v := &tlsVendor{group: newGroup(t, 1), caFolder: t.TempDir()}
	plain := standin.NewLoginRadius()
	t.Cleanup(plain.Close)
	plain.AddTenant(testbed.APIKey, testbed.APISecret).Behave(standin.Behaviour{Validity: 40 * time.Second})
	v.replaceCA()

	v.server = httptest.NewUnstartedServer(plain.Config.Handler)
	v.server.EnableHTTP2 = true
	v.server.Config.ErrorLog = log.New(io.Discard, "", 0)
	v.server.TLS = &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
		return &tls.Config{Certificates: []tls.Certificate{*v.certificate.Load()}, NextProtos: []string{"h2"}}, nil
	}}
	v.server.StartTLS()
	t.Cleanup(v.server.Close)

	var err error
	v.relay, err = testbed.StartRelay(t.Context(), v.server.Listener.Addr().String())
	v.must(err)
	t.Cleanup(v.relay.Stop)
	return v
}

// replaceCA gives the server a certificate from a new CA, and replaces the CA in caFolder with that one.
func (v *tlsVendor) replaceCA() {
	chain, key, err := certutil.GenerateSelfSignedCertKey("127.0.0.1", nil, nil)
	v.must(err)
	certificate, err := tls.X509KeyPair(chain, key)
	v.must(errors.Join(err, os.WriteFile(filepath.Join(v.caFolder, "ca.crt"), chain, 0o600)))
	v.certificate.Store(&certificate)
}

// startOperator runs the operator through a shell script, which sets SSL_CERT_DIR for that process only.
func (v *tlsVendor) startOperator() {
	script := filepath.Join(v.TempDir(), "sott-operator")
	text := fmt.Sprintf("#!/bin/sh\nSSL_CERT_DIR='%s' exec '%s' \"$@\"\n", v.caFolder, *binary)
	v.must(os.WriteFile(script, []byte(text), 0o700))
	v.startProgram(script, v.operatorAccount(), v.watchFlag(), "--loginradius-api-url=https://"+v.relay.Address())
}
