package testbed

import (
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"

	"k8s.io/client-go/rest"
	certutil "k8s.io/client-go/util/cert"
)

// Proxy starts an HTTPS proxy to the API server, and returns the configuration that a client needs to connect to it.
// The proxy authenticates with the credentials of upstream, so the client needs none. It calls intercept with each
// request and with the handler that forwards it, so that a test can watch, change, delay or refuse the request.
func Proxy(
	upstream *rest.Config, intercept func(http.ResponseWriter, *http.Request, http.Handler),
) (config *rest.Config, stop func(), err error) {
	target, err := url.Parse(upstream.Host)
	if err != nil {
		return nil, nil, err
	}
	forward := httputil.NewSingleHostReverseProxy(target)
	forward.FlushInterval = -1 // Flush after each write, so that watch events are not delayed.
	forward.ErrorLog = log.New(io.Discard, "", 0)
	// If the API server cannot be reached, the client sees a broken connection, as it would without the proxy.
	forward.ErrorHandler = func(http.ResponseWriter, *http.Request, error) { panic(http.ErrAbortHandler) }
	forward.Transport, err = rest.TransportFor(upstream)
	if err != nil {
		return nil, nil, err
	}
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		intercept(w, r, forward)
	}))
	server.EnableHTTP2 = true
	server.Config.ErrorLog = forward.ErrorLog
	server.StartTLS()
	config = &rest.Config{Host: server.URL}
	config.CAData, err = certutil.EncodeCertificates(server.Certificate())
	stop = func() {
		server.CloseClientConnections()
		server.Close()
	}
	return config, stop, err
}
