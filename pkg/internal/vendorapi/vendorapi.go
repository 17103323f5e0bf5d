// Package vendorapi has the rules for HTTP requests that carry a vendor's credentials: they use HTTPS unless they stay
// on loopback, follow no redirect, and are limited in time and in the size of the reply. The packages loginradius and
// opentok send their requests with [Send]. The package sofurry uses only [ParseURL] and [DefaultTransport].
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
	// Timeout is the longest that a request may take, including reading its reply.
	Timeout      = 10 * time.Second
	maxReplySize = 64 << 10
)

// ParseURL parses an address that credentials will be sent to, and checks that it is safe for that. Errors do not quote
// the address, since it may contain a password.
func ParseURL(address string) (*url.URL, error) {
	parsed, err := url.Parse(address)
	switch {
	case err != nil || parsed.Hostname() == "" || parsed.Scheme != "https" && parsed.Scheme != "http":
		return nil, errors.New("the address is not a URL; write it as https://host")
	case parsed.User != nil || parsed.RawQuery != "" || parsed.Fragment != "":
		return nil, errors.New("the address has a user, a query or a fragment; write it as https://host")
	case parsed.Scheme == "http" && !isLoopback(parsed.Hostname()):
		return nil, errors.New("the address would send credentials in the clear; use https, or http on loopback only")
	}
	return parsed, nil
}

func isLoopback(host string) bool {
	address, err := netip.ParseAddr(host)
	return host == "localhost" || err == nil && address.IsLoopback()
}

// A Reply is an HTTP response whose body has been read completely.
type Reply struct {
	Status int
	Header http.Header
	Body   []byte
}

// Send makes one request and reads its reply. It follows no redirect, because Go's client would send custom headers,
// which hold the credentials, to the new address as well. If transport is nil, it uses [DefaultTransport], which
// honours HTTPS_PROXY.
func Send(transport http.RoundTripper, request *http.Request) (*Reply, error) {
	timedOut := fmt.Errorf("none within %v (%w)", Timeout, context.DeadlineExceeded)
	ctx, cancel := context.WithTimeoutCause(request.Context(), Timeout, timedOut)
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
	host := request.URL.Host
	switch {
	case untrusted:
		return nil, fmt.Errorf("the certificate of %s is not trusted: %w; "+
			"check the address and the clock, and put a private CA in a folder that SSL_CERT_DIR names", host, err)
	case err != nil:
		return nil, fmt.Errorf("no answer from %s: %w; check the address, the network and HTTPS_PROXY", host, err)
	case response.StatusCode/100 == 3:
		return nil, fmt.Errorf("%s answers with a redirect (HTTP %d), which credentials do not follow; "+
			"give the final address", host, response.StatusCode)
	case len(body) > maxReplySize:
		return nil, fmt.Errorf("%s answers with more than 64 KiB (HTTP %d); check the address",
			host, response.StatusCode)
	}
	return &Reply{Status: response.StatusCode, Header: response.Header, Body: body}, nil
}
