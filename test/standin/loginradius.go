// Package standin holds servers that stand in for the vendors', for the tests
// and the demo. They follow the vendors' documents, and listen on loopback.
package standin

import (
	"cmp"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

// The paths that [LoginRadius] serves.
const (
	GeneratePath   = "/identity/v2/manage/account/sott"
	ServerInfoPath = "/identity/v2/serverinfo"
	RegisterPath   = "/identity/v2/auth/register"
)

// LoginRadius serves any number of tenants, each with a clock and faults of its own.
type LoginRadius struct {
	*httptest.Server
	tenants sync.Map
}

// A Tenant is one customer of [LoginRadius].
type Tenant struct {
	APIKey, APISecret string
	// AdditionalSecret is accepted by the API, but is not what tokens are encrypted with.
	AdditionalSecret string
	// Minter is for the tests. The stand-in does not use it.
	Minter *loginradius.Minter

	mu       sync.Mutex
	behave   Behaviour
	requests map[string][]time.Time
}

// A Behaviour is how a tenant's side of the vendor acts.
type Behaviour struct {
	// Skew is how far its clock is ahead.
	Skew time.Duration
	// Life replaces the validity that Generate is asked for.
	Life time.Duration
	// Fault answers in place of the API, but not of registration. GenerateFault answers in place of that one call.
	Fault, GenerateFault http.HandlerFunc
	// Secrets are in force in place of the tenant's own, as during a reset. The vendor mints with the first.
	Secrets []string
	// RequireSigning refuses a call that carries the secret.
	RequireSigning bool
	// Region, if set, must be named by every call to the API.
	Region string
}

// NewLoginRadius starts the server. The caller closes it.
func NewLoginRadius() *LoginRadius {
	s := &LoginRadius{}
	routes := http.NewServeMux()
	routes.HandleFunc("GET "+GeneratePath, s.serve((*Tenant).generate))
	routes.HandleFunc("GET "+ServerInfoPath, s.serve((*Tenant).serverInfo))
	routes.HandleFunc("POST "+RegisterPath, s.serve((*Tenant).register))
	s.Server = httptest.NewServer(routes)
	return s
}

// Tenant adds a tenant.
func (s *LoginRadius) Tenant(apiKey, apiSecret string) *Tenant {
	minter, err := loginradius.NewMinter(apiKey, apiSecret)
	if err != nil {
		panic(err)
	}
	t := &Tenant{APIKey: apiKey, APISecret: apiSecret, AdditionalSecret: apiSecret + "-2", Minter: minter, requests: map[string][]time.Time{}}
	s.tenants.Store(apiKey, t)
	return t
}

// Behave changes how the vendor acts from now on.
func (t *Tenant) Behave(b Behaviour) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.behave = b
}

// Requests returns when each request for a path came.
func (t *Tenant) Requests(path string) []time.Time {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.requests[path]
}

func (s *LoginRadius) serve(endpoint func(*Tenant, http.ResponseWriter, *http.Request, Behaviour)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		apiKey := cmp.Or(r.Header.Get("X-LoginRadius-ApiKey"), r.URL.Query().Get("apikey"), r.URL.Query().Get("apiKey")) // The last is the Node SDK's spelling.
		found, known := s.tenants.Load(apiKey)
		if apiKey == "" {
			Refusal(http.StatusBadRequest, 922)(w, r)
			return
		} else if !known {
			Refusal(http.StatusForbidden, 901)(w, r)
			return
		}
		t := found.(*Tenant)
		t.mu.Lock()
		t.requests[r.URL.Path] = append(t.requests[r.URL.Path], time.Now())
		behave := t.behave
		t.mu.Unlock()
		if behave.Secrets == nil {
			behave.Secrets = []string{t.APISecret}
		}
		switch isAPI := r.URL.Path != RegisterPath; {
		case isAPI && behave.Fault != nil:
			behave.Fault(w, r)
		case isAPI && r.URL.Query().Get("region") != behave.Region:
			Refusal(http.StatusForbidden, 901)(w, r)
		default:
			endpoint(t, w, r, behave)
		}
	}
}

func (b Behaviour) window(r *http.Request) (start, end time.Time) {
	minutes, _ := strconv.Atoi(r.URL.Query().Get("timedifference"))
	start = time.Now().Add(b.Skew).UTC()
	return start, start.Add(cmp.Or(b.Life, time.Duration(minutes)*time.Minute, 10*time.Minute))
}

func (t *Tenant) generate(w http.ResponseWriter, r *http.Request, b Behaviour) {
	start, end := b.window(r)
	switch status, code := t.authorize(r, b); {
	case b.GenerateFault != nil:
		b.GenerateFault(w, r)
	case code != 0:
		Refusal(status, code)(w, r)
	default:
		reply(w, http.StatusOK, struct{ Sott, ExpiryTime string }{encrypt(t.APIKey, b.Secrets[0], start, end), end.Format("2006-01-02T15:04:05.0000000Z")})
	}
}

// authorize returns a refusal, or no code.
func (t *Tenant) authorize(r *http.Request, b Behaviour) (status, code int) {
	secrets := append([]string{t.AdditionalSecret}, b.Secrets...)
	secret, digest, expires := r.Header.Get("X-LoginRadius-ApiSecret"), r.Header.Get("digest"), r.Header.Get("X-Request-Expires")
	expiresAt, err := time.Parse(time.DateTime, expires)
	switch ahead := time.Until(expiresAt) - b.Skew; {
	case b.RequireSigning && (digest == "" || secret != ""):
		return http.StatusForbidden, 1207
	case digest == "" && secret == "":
		return http.StatusBadRequest, 923
	case digest == "" && !slices.Contains(secrets, secret):
		return http.StatusUnauthorized, 902
	case digest == "":
		return 0, 0
	case err != nil:
		return http.StatusBadRequest, 1211
	case ahead <= 0 || ahead > 21*time.Minute:
		return http.StatusBadRequest, 1212
	case !slices.ContainsFunc(secrets, func(s string) bool { return digest == signature(s, expires, "http://"+r.Host+r.RequestURI, "") }):
		return http.StatusForbidden, 1208
	}
	return 0, 0
}

func (t *Tenant) serverInfo(w http.ResponseWriter, r *http.Request, b Behaviour) {
	type window struct{ StartTime, EndTime, TimeDifference string }
	start, end := b.window(r)
	reply(w, http.StatusOK, struct {
		CurrentTime string
		Sott        window
	}{start.Format(time.DateTime), window{start.Format(time.DateTime), end.Format(time.DateTime), r.URL.Query().Get("timedifference")}})
}

func (t *Tenant) register(w http.ResponseWriter, r *http.Request, b Behaviour) {
	token := cmp.Or(r.Header.Get("X-LoginRadius-Sott"), r.URL.Query().Get("sott"))
	switch {
	case token == "":
		Refusal(http.StatusBadRequest, 1048)(w, r)
	case !slices.ContainsFunc(b.Secrets, func(secret string) bool { return admits(token, t.APIKey, secret, time.Now().Add(b.Skew)) }):
		Refusal(http.StatusForbidden, 1049)(w, r)
	default:
		reply(w, http.StatusOK, struct{ IsPosted bool }{true})
	}
}

// Refusal answers with one of the vendor's errors. Its text quotes the request's secret, as a careless server might.
func Refusal(status, code int) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		reply(w, status, struct {
			ErrorCode            int
			Message, Description string
		}{code, "The stand-in refuses this", "It got the secret " + r.Header.Get("X-LoginRadius-ApiSecret")})
	}
}

// Hang never answers.
func Hang(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }

func reply[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body)
}
