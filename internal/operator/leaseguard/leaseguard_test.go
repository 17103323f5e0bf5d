package leaseguard

import (
	"context"
	"net/http"
	"net/http/httptest"
	"testing"
)

type recorder struct{ ctx context.Context }

func (r *recorder) RoundTrip(request *http.Request) (*http.Response, error) {
	r.ctx = request.Context()
	return &http.Response{Body: http.NoBody}, nil
}

// A list has the process's own context, which would keep each child for good.
func TestARequestsContextLastsUntilItsBodyIsClosed(t *testing.T) {
	var next recorder
	response, err := new(Guard).Wrap(&next).RoundTrip(httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/api/v1/secrets", nil))
	if err != nil || next.ctx.Err() != nil {
		t.Fatal(err, next.ctx.Err())
	}
	if err := response.Body.Close(); err != nil || next.ctx.Err() == nil {
		t.Error("the context goes on", err)
	}
}
