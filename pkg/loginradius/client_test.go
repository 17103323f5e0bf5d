package loginradius_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sott-operator/sott-operator/pkg/loginradius"
	"github.com/sott-operator/sott-operator/test/standin"
)

// newVendor starts a stand-in for LoginRadius with one tenant, and returns a client for it.
func newVendor(t *testing.T) (*loginradius.API, *standin.LoginRadius, *standin.Tenant) {
	server := standin.NewLoginRadius()
	t.Cleanup(server.Close)
	api, err := loginradius.NewAPI(server.URL+"/", nil)
	if err != nil {
		t.Fatal(err)
	}
	return api, server, server.AddTenant("made-up-key", "made-up-secret")
}

func TestTheVendorMintsOnItsOwnClock(t *testing.T) {
	api, server, tenant := newVendor(t)
	for _, skew := range []time.Duration{0, 7 * time.Minute, -7 * time.Minute} {
		tenant.Behave(standin.Behaviour{Skew: skew})
		before := time.Now()
		token, expiresAt, err := api.Generate(t.Context(), tenant.APIKey, tenant.AdditionalSecret, 2*time.Minute)
		if err := errors.Join(err, server.Register(t.Context(), tenant.APIKey, token)); err != nil {
			t.Fatal(err)
		}
		offset, err := api.ClockOffset(t.Context(), tenant.APIKey)
		slack := time.Since(before) + time.Second
		if err != nil || (offset-skew).Abs() > slack || (expiresAt.Sub(before)-skew-2*time.Minute).Abs() > slack {
			t.Errorf("with a skew of %v: offset %v, end %v, %v", skew, offset, expiresAt, err)
		}
	}
	_, _, err := api.Generate(t.Context(), tenant.APIKey, tenant.APISecret, 90*time.Second)
	if err == nil || !strings.Contains(err.Error(), "whole minutes") {
		t.Errorf("90s gives %v", err)
	}
}

// replyWith returns a handler that gives a fixed reply, with a Retry-After of 7 seconds.
func replyWith(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "7")
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func TestEachFailureNamesItsCauseAndNotTheSecret(t *testing.T) {
	api, _, tenant := newVendor(t)
	elsewhere := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		t.Error("a redirect was followed")
	}))
	defer elsewhere.Close()
	token, _ := tenant.Minter.Mint(time.Now(), time.Now().Add(time.Minute))
	for _, c := range []struct {
		fault http.HandlerFunc
		want  string
	}{
		{standin.Refusal(403, 901), "error 901 (HTTP 403): the API key"},
		{standin.Refusal(400, 920), "error 920 (HTTP 400): the API key"},
		{standin.Refusal(401, 902), "error 902 (HTTP 401): the API secret"},
		{standin.Refusal(400, 921), "error 921 (HTTP 400): the API secret"},
		{standin.Refusal(200, 909), "error 909 (HTTP 200): the site has no access"},
		{standin.Refusal(403, 1143), "this secret has no access"},
		{standin.Refusal(403, 1206), "allowed addresses"},
		{standin.Refusal(403, 1208), "signed requests"},
		{standin.Refusal(500, 950), "vendor's side"},
		{standin.Refusal(400, 4711), "error 4711"},
		{replyWith(429, "<html>"), "HTTP 429: the tenant sends too many"},
		{replyWith(200, "<html>"), "not what LoginRadius documents"},
		{replyWith(200, `{"Sott":"x","ExpiryTime":"2030-01-01T00:00:00Z"}`), "not what LoginRadius documents"},
		{
			replyWith(200, fmt.Sprintf(`{"Sott":%q,"ExpiryTime":"0001-01-01T00:00:00Z"}`, token)),
			"not what LoginRadius documents",
		},
		{replyWith(200, strings.Repeat(" ", 1<<20)), "more than 64 KiB"},
		{http.RedirectHandler(elsewhere.URL, http.StatusTemporaryRedirect).ServeHTTP, "redirect"},
		{func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }, "no answer from 127.0.0.1"},
	} {
		tenant.Behave(standin.Behaviour{Fault: func(w http.ResponseWriter, r *http.Request) {
			if strings.Contains(r.RequestURI, tenant.APISecret) {
				t.Error("the secret is in the URL")
			}
			c.fault(w, r)
		}})
		_, _, err := api.Generate(t.Context(), tenant.APIKey, tenant.APISecret, time.Minute)
		_, clockErr := api.ClockOffset(t.Context(), tenant.APIKey)
		for _, err := range []error{err, clockErr} {
			if text := fmt.Sprint(err); !strings.Contains(text, c.want) || strings.Contains(text, tenant.APISecret) {
				t.Errorf("want %q, got: %s", c.want, text)
			}
		}
		refusal, ok := errors.AsType[*loginradius.APIError](err)
		if ok && refusal.RateLimited() && refusal.RetryAfter != 7*time.Second {
			t.Errorf("Retry-After reads as %v", refusal.RetryAfter)
		}
	}
}

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(request *http.Request) (*http.Response, error) { return f(request) }

func TestASilentVendorIsGivenUpOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		silent := roundTripper(func(request *http.Request) (*http.Response, error) {
			<-request.Context().Done()
			return nil, context.Cause(request.Context())
		})
		api, _ := loginradius.NewAPI("https://vendor.test", silent)
		start := time.Now()
		_, err := api.ClockOffset(t.Context(), "key")
		if !errors.Is(err, context.DeadlineExceeded) || time.Since(start) != 10*time.Second {
			t.Errorf("after %v: %v", time.Since(start), err)
		}
	})
}

func TestAnUnsafeAddressIsRefused(t *testing.T) {
	for _, address := range []string{
		"", "vendor.test", "ftp://vendor.test", "http://vendor.test",
		"https://u:hunter2@vendor.test", "https://vendor.test?a=b", "https://:443",
	} {
		if _, err := loginradius.NewAPI(address, nil); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q gives %v", address, err)
		}
	}
}

// FuzzReply checks that the client accepts a reply only if its status is 200 and its token is well formed.
func FuzzReply(f *testing.F) {
	f.Add(200, `{"Sott":"x","ExpiryTime":"2030-01-01T00:00:00.0000000Z","CurrentTime":"2030-01-01 00:00:00"}`)
	f.Add(403, `{"ErrorCode":901}`)
	f.Fuzz(func(t *testing.T, status int, body string) {
		api, _ := loginradius.NewAPI("https://vendor.test", roundTripper(func(*http.Request) (*http.Response, error) {
			return &http.Response{StatusCode: status, Body: io.NopCloser(strings.NewReader(body))}, nil
		}))
		token, _, err := api.Generate(t.Context(), "key", "secret", time.Minute)
		if err == nil && (status != 200 || loginradius.CheckForm(token) != nil) {
			t.Errorf("took %q", token)
		}
		if _, err := api.ClockOffset(t.Context(), "key"); err == nil && status != 200 {
			t.Errorf("took status %d", status)
		}
	})
}
