package standin

import (
	"context"
	"net/http"
	"net/http/httptest"
)

// RoundTrip serves a request without a socket, so that a test can use the stand-in on the fake clock of package
// synctest. It makes the stand-in an [http.RoundTripper].
func (s *LoginRadius) RoundTrip(request *http.Request) (*http.Response, error) {
	recorder := httptest.NewRecorder()
	received := request.Clone(request.Context())
	received.RequestURI = request.URL.RequestURI()
	s.Config.Handler.ServeHTTP(recorder, received)
	if err := context.Cause(request.Context()); err != nil {
		return nil, err
	}
	return recorder.Result(), nil
}
