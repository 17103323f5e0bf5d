package vendorapi

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net/http"
	"sync"
	"time"
)

// An HTTP/2 connection that has been silent for pingAfter gets a ping, and is closed unless that is answered
// within pingTimeout. Together they are less than [Timeout], so the call after a failed one has a new connection.
const (
	pingAfter   = 3 * time.Second
	pingTimeout = 4 * time.Second
)

// DefaultTransport is [http.DefaultTransport], made fit for a process that runs for months. It notices
// a connection that has died silently, and reads the system's CAs again when a server's is not among them.
var DefaultTransport http.RoundTripper = &lastingTransport{}

type lastingTransport struct {
	mu sync.Mutex
	// current is a copy of base, which is what http.DefaultTransport was when that copy was made.
	base, current *http.Transport
}

func (t *lastingTransport) RoundTrip(request *http.Request) (*http.Response, error) {
	base, isStandard := http.DefaultTransport.(*http.Transport)
	if !isStandard {
		return http.DefaultTransport.RoundTrip(request) // The program has put its own in place.
	}
	response, err := t.copyOf(base).RoundTrip(request)
	_, isUnknownCA := errors.AsType[x509.UnknownAuthorityError](err)
	hasOwnRoots := base.TLSClientConfig != nil && base.TLSClientConfig.RootCAs != nil
	if !isUnknownCA || hasOwnRoots {
		return response, err
	}

	// The handshake failed, so nothing was sent, and the request can be repeated.
	roots := readSystemRoots()
	if roots == nil {
		return nil, err
	}
	renewed := t.trust(base, roots)
	again, canRepeat := rewind(request)
	if !canRepeat {
		return nil, err
	}
	return renewed.RoundTrip(again)
}

func (t *lastingTransport) copyOf(base *http.Transport) *http.Transport {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.base != base {
		t.base, t.current = base, withPings(base)
	}
	return t.current
}

// trust replaces the transport with one that has these CAs.
func (t *lastingTransport) trust(base *http.Transport, roots *x509.CertPool) *http.Transport {
	next := withPings(base)
	if next.TLSClientConfig == nil {
		next.TLSClientConfig = &tls.Config{}
	}
	next.TLSClientConfig.RootCAs = roots

	t.mu.Lock()
	defer t.mu.Unlock()
	t.current.CloseIdleConnections()
	t.base, t.current = base, next
	return next
}

func withPings(base *http.Transport) *http.Transport {
	next := base.Clone()
	if next.HTTP2 == nil {
		next.HTTP2 = &http.HTTP2Config{}
	}
	if next.HTTP2.SendPingTimeout == 0 {
		next.HTTP2.SendPingTimeout, next.HTTP2.PingTimeout = pingAfter, pingTimeout
	}
	return next
}

// rewind returns a copy of a request whose body can be read from its start.
func rewind(request *http.Request) (_ *http.Request, possible bool) {
	again := request.Clone(request.Context())
	if request.Body == nil || request.Body == http.NoBody {
		return again, true
	}
	if request.GetBody == nil {
		return nil, false
	}
	body, err := request.GetBody()
	again.Body = body
	return again, err == nil
}
