// Package standin provides stand-ins: fake servers of LoginRadius, OpenTok, Vonage and SoFurry. They follow the
// vendors' documentation, and listen on loopback. The tests and the demo (hack/demo) use them.
//
// A tenant is one vendor account, known by its API key.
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

// LoginRadius is the stand-in for the LoginRadius API. It serves any number of tenants, each with its own [Behaviour].
type LoginRadius struct {
	*httptest.Server
	tenants sync.Map
}

// A Tenant is one account at the [LoginRadius] stand-in.
type Tenant struct {
	APIKey, APISecret string
	// AdditionalSecret authenticates calls to the API, but tokens are never encrypted with it.
	AdditionalSecret string
	// Minter lets tests read this tenant's tokens. The stand-in does not use it.
	Minter *loginradius.Minter

	mu       sync.Mutex
	behave   Behaviour
	requests map[string][]time.Time
}

// A Behaviour sets how the stand-in answers one tenant. The zero value is a vendor that works normally.
type Behaviour struct {
	// Skew is how far the vendor's clock is ahead of the real one.
	Skew time.Duration
	// Validity, if set, is the validity of each token, in place of the one that the request asks for.
	Validity time.Duration
	// Fault, if set, answers every call to the API. It does not affect registration.
	Fault http.HandlerFunc
	// GenerateFault, if set, answers the calls to [GeneratePath].
	GenerateFault http.HandlerFunc
	// Secrets, if set, are accepted in place of the tenant's API secret, as during a reset of that secret.
	// The stand-in mints with the first.
	Secrets []string
	// RequireSigning refuses a call to [GeneratePath] that is unsigned or that carries the API secret.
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

// AddTenant adds a tenant with these credentials, and returns it.
func (s *LoginRadius) AddTenant(apiKey, apiSecret string) *Tenant {
	minter, err := loginradius.NewMinter(apiKey, apiSecret)
	if err != nil {
		panic(err)
	}
	t := &Tenant{
		APIKey:           apiKey,
		APISecret:        apiSecret,
		AdditionalSecret: apiSecret + "-2",
		Minter:           minter,
		requests:         map[string][]time.Time{},
	}
	s.tenants.Store(apiKey, t)
	return t
}

// Behave sets how the stand-in answers this tenant from now on.
func (t *Tenant) Behave(b Behaviour) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.behave = b
}

// Requests returns the time at which each of this tenant's requests for a path arrived.
func (t *Tenant) Requests(path string) []time.Time {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.requests[path]
}

// serve returns a handler that finds the request's tenant and records the request. It then calls endpoint, unless
// the tenant's behaviour calls for a fault or another region.
func (s *LoginRadius) serve(endpoint func(*Tenant, http.ResponseWriter, *http.Request, Behaviour)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		apiKey := cmp.Or(
			r.Header.Get("X-LoginRadius-ApiKey"),
			r.URL.Query().Get("apikey"),
			r.URL.Query().Get("apiKey"), // This is the Node SDK's spelling.
		)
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
		isAPI := r.URL.Path != RegisterPath
		switch {
		case isAPI && behave.Fault != nil:
			behave.Fault(w, r)
		case isAPI && r.URL.Query().Get("region") != behave.Region:
			Refusal(http.StatusForbidden, 901)(w, r)
		default:
			endpoint(t, w, r, behave)
		}
	}
}

// window returns the start and end, on the vendor's clock, of the token that the request asks for.
func (b Behaviour) window(r *http.Request) (start, end time.Time) {
	minutes, _ := strconv.Atoi(r.URL.Query().Get("timedifference"))
	start = time.Now().Add(b.Skew).UTC()
	return start, start.Add(cmp.Or(b.Validity, time.Duration(minutes)*time.Minute, 10*time.Minute))
}

// generate serves [GeneratePath], which mints a token.
func (t *Tenant) generate(w http.ResponseWriter, r *http.Request, b Behaviour) {
	start, end := b.window(r)
	status, code := t.authorize(r, b)
	switch {
	case b.GenerateFault != nil:
		b.GenerateFault(w, r)
	case code != 0:
		Refusal(status, code)(w, r)
	default:
		reply(w, http.StatusOK, struct{ Sott, ExpiryTime string }{
			Sott:       encrypt(t.APIKey, b.Secrets[0], start, end),
			ExpiryTime: end.Format("2006-01-02T15:04:05.0000000Z"),
		})
	}
}

// authorize checks the request's API secret or signature. It returns the HTTP status and the vendor's error code
// of the refusal, or zeros if the request is authorized.
func (t *Tenant) authorize(r *http.Request, b Behaviour) (status, code int) {
	secrets := append([]string{t.AdditionalSecret}, b.Secrets...)
	secret := r.Header.Get("X-LoginRadius-ApiSecret")
	digest := r.Header.Get("digest")
	expires := r.Header.Get("X-Request-Expires")
	expiresAt, err := time.Parse(time.DateTime, expires)
	ahead := time.Until(expiresAt) - b.Skew
	signedWith := func(candidate string) bool {
		return digest == signature(candidate, expires, "http://"+r.Host+r.RequestURI, "")
	}
	switch {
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
	case !slices.ContainsFunc(secrets, signedWith):
		return http.StatusForbidden, 1208
	}
	return 0, 0
}

// serverInfo serves [ServerInfoPath], which tells the vendor's time.
func (t *Tenant) serverInfo(w http.ResponseWriter, r *http.Request, b Behaviour) {
	type window struct{ StartTime, EndTime, TimeDifference string }
	start, end := b.window(r)
	reply(w, http.StatusOK, struct {
		CurrentTime string
		Sott        window
	}{
		CurrentTime: start.Format(time.DateTime),
		Sott: window{
			StartTime:      start.Format(time.DateTime),
			EndTime:        end.Format(time.DateTime),
			TimeDifference: r.URL.Query().Get("timedifference"),
		},
	})
}

// register serves [RegisterPath], which accepts a registration only with a valid token.
func (t *Tenant) register(w http.ResponseWriter, r *http.Request, b Behaviour) {
	token := cmp.Or(r.Header.Get("X-LoginRadius-Sott"), r.URL.Query().Get("sott"))
	validWith := func(secret string) bool { return isValidToken(token, t.APIKey, secret, time.Now().Add(b.Skew)) }
	switch {
	case token == "":
		Refusal(http.StatusBadRequest, 1048)(w, r)
	case !slices.ContainsFunc(b.Secrets, validWith):
		Refusal(http.StatusForbidden, 1049)(w, r)
	default:
		reply(w, http.StatusOK, struct{ IsPosted bool }{true})
	}
}

// Refusal returns a handler that answers with an HTTP status and one of the vendor's error codes. The error's text
// quotes the request's API secret, as a careless server might, so that tests notice if a client repeats that text.
func Refusal(status, code int) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		reply(w, status, struct {
			ErrorCode            int
			Message, Description string
		}{code, "The stand-in refuses this", "It got the secret " + r.Header.Get("X-LoginRadius-ApiSecret")})
	}
}

// Hang is a handler that never answers. It returns when the client gives up.
func Hang(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }

func reply[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body)
}
