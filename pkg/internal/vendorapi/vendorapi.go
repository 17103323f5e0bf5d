// Package vendorapi sends the requests that carry a vendor's credentials.
package vendorapi

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"time"
)

const (
	// Timeout bounds a request, its reply included.
	Timeout      = 10 * time.Second
	maxReplySize = 64 << 10
)

// ParseURL checks an address that credentials will be sent to. Errors do not quote it, since it may hold a password.
func ParseURL(address string) (*url.URL, error) {
	parsed, err := url.Parse(address)
	switch {
	case err != nil || parsed.Hostname() == "" || parsed.Scheme != "https" && parsed.Scheme != "http":
		return nil, errors.New("the address is not a URL; write it as https://host")
	case parsed.User != nil || parsed.RawQuery != "" || parsed.Fragment != "":
		return nil, errors.New("the address has a user, a query or a fragment; write it as https://host")
	case parsed.Scheme == "http" && !loopback(parsed.Hostname()):
		return nil, errors.New("the address would send credentials in the clear; use https, or http on loopback only")
	}
	return parsed, nil
}

func loopback(host string) bool {
	address, err := netip.ParseAddr(host)
	return host == "localhost" || err == nil && address.IsLoopback()
}

// A Reply is a response that was read whole.
type Reply struct {
	Status int
	Header http.Header
	Body   []byte
}

// Send makes one request. It follows no redirect, because Go would take custom
// headers along. A nil transport is [DefaultTransport], which honours HTTPS_PROXY.
func Send(transport http.RoundTripper, request *http.Request) (*Reply, error) {
	ctx, cancel := context.WithTimeoutCause(request.Context(), Timeout, fmt.Errorf("none within %v (%w)", Timeout, context.DeadlineExceeded))
	defer cancel()
	if transport == nil {
		transport = DefaultTransport
	}
	request.Header.Set("Accept", "application/json")
	response, err := transport.RoundTrip(request.WithContext(ctx))
	var body []byte
	if err == nil {
		defer response.Body.Close()
		body, err = io.ReadAll(io.LimitReader(response.Body, maxReplySize+1))
	}
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	switch host := request.URL.Host; {
	case untrusted:
		return nil, fmt.Errorf("the certificate of %s is not trusted: %w; "+
			"check the address and the clock, and put a private CA in a folder that SSL_CERT_DIR names", host, err)
	case err != nil:
		return nil, fmt.Errorf("no answer from %s: %w; check the address, the network and HTTPS_PROXY", host, err)
	case response.StatusCode/100 == 3:
		return nil, fmt.Errorf("%s answers with a redirect (HTTP %d), which credentials do not follow; give the final address", host, response.StatusCode)
	case len(body) > maxReplySize:
		return nil, fmt.Errorf("%s answers with more than 64 KiB (HTTP %d); check the address", host, response.StatusCode)
	}
	return &Reply{Status: response.StatusCode, Header: response.Header, Body: body}, nil
}
