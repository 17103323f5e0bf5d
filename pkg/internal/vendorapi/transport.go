package vendorapi

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net/http"
	"sync"
	"time"
)

// An HTTP/2 connection that has been silent for pingAfter is sent a ping, and is closed if no answer comes within
// pingTimeout. Their sum is less than [Timeout], so a dead connection is closed before the request on it times out, and
// the next request opens a new one.
const (
	pingAfter   = 3 * time.Second
	pingTimeout = 4 * time.Second
)

// DefaultTransport behaves like [http.DefaultTransport], with two additions for a process that runs for months. It
// detects a connection that has died silently. And when a server's certificate cannot be verified, it reads the
// system's CA certificates again and retries, so that a replaced or renewed CA needs no restart.
var DefaultTransport http.RoundTripper = &recoveringTransport{}

// recoveringTransport is the type of [DefaultTransport].
type recoveringTransport struct {
	mu sync.Mutex
	// base is the value that http.DefaultTransport had when current was cloned from it.
	base *http.Transport
	// current sends the requests.
	current *http.Transport
}

func (t *recoveringTransport) RoundTrip(request *http.Request) (*http.Response, error) {
	base, isStandard := http.DefaultTransport.(*http.Transport)
	if !isStandard {
		// The program has replaced http.DefaultTransport with a type of its own, which cannot be cloned.
		return http.DefaultTransport.RoundTrip(request)
	}
	response, err := t.transportFor(base).RoundTrip(request)
	_, unverified := errors.AsType[*tls.CertificateVerificationError](err)
	hasOwnRoots := base.TLSClientConfig != nil && base.TLSClientConfig.RootCAs != nil
	if !unverified || hasOwnRoots {
		return response, err
	}

	// The handshake failed, so nothing was sent, and the request can be repeated.
	roots := readSystemRoots()
	if roots == nil {
		return nil, err
	}
	renewed := t.replaceRoots(base, roots)
	retry, canRepeat := rewind(request)
	if !canRepeat {
		return nil, err
	}
	return renewed.RoundTrip(retry)
}

// transportFor returns the current clone of base. It makes a new clone if http.DefaultTransport has been replaced.
func (t *recoveringTransport) transportFor(base *http.Transport) *http.Transport {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.base != base {
		t.base = base
		t.current = cloneWithPings(base)
	}
	return t.current
}

// replaceRoots replaces the current transport with a clone of base that trusts roots, and returns that clone.
func (t *recoveringTransport) replaceRoots(base *http.Transport, roots *x509.CertPool) *http.Transport {
	next := cloneWithPings(base)
	if next.TLSClientConfig == nil {
		next.TLSClientConfig = &tls.Config{}
	}
	next.TLSClientConfig.RootCAs = roots

	t.mu.Lock()
	defer t.mu.Unlock()
	t.current.CloseIdleConnections()
	t.base = base
	t.current = next
	return next
}

// cloneWithPings returns a clone of base that sends HTTP/2 pings. Ping settings that base already has are kept.
func cloneWithPings(base *http.Transport) *http.Transport {
	next := base.Clone()
	if next.HTTP2 == nil {
		next.HTTP2 = &http.HTTP2Config{}
	}
	if next.HTTP2.SendPingTimeout == 0 {
		next.HTTP2.SendPingTimeout = pingAfter
		next.HTTP2.PingTimeout = pingTimeout
	}
	return next
}

// rewind returns a copy of request whose body can be read from its start, and reports whether that was possible.
func rewind(request *http.Request) (_ *http.Request, possible bool) {
	retry := request.Clone(request.Context())
	if request.Body == nil || request.Body == http.NoBody {
		return retry, true
	}
	if request.GetBody == nil {
		return nil, false
	}
	body, err := request.GetBody()
	retry.Body = body
	return retry, err == nil
}
