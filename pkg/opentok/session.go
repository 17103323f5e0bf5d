package opentok

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/sott-operator/sott-operator/pkg/internal/vendorapi"
)

// DefaultURL is the address of the video API for OpenTok projects.
const DefaultURL = "https://api.opentok.com"

// These errors say why a session ID cannot be used.
var (
	ErrMalformedSession = errors.New("the session ID is not one that OpenTok made; copy all of it")
	ErrForeignSession   = errors.New("the session belongs to another project")
)

// CheckSession checks that a session ID is well formed and belongs to this project. It makes no request, because the ID
// contains its project's API key.
//
// A Vonage application also accepts the session of any OpenTok project. An application that was migrated from a project
// keeps its earlier sessions, and their IDs still contain that project's API key.
func (p *Project) CheckSession(id string) error {
	owner, ownerIsApplication, err := SessionOwner(id)
	if err != nil {
		return err
	}
	if applicationID.MatchString(p.apiKey) {
		if !ownerIsApplication || strings.EqualFold(owner, p.apiKey) {
			return nil
		}
	}
	if owner != p.apiKey {
		return fmt.Errorf("%w, with the API key %.40q; use that project's credentials, or a session of this one",
			ErrForeignSession, owner)
	}
	return nil
}

// SessionOwner returns the API key of the project, or the ID of the Vonage application, that a session ID contains.
func SessionOwner(id string) (owner string, isApplication bool, _ error) {
	// An ID is a prefix of two characters, followed by base64. That holds fields separated by "~", of which the second
	// is the API key.
	encoded := strings.TrimRight(id[min(2, len(id)):], "=")
	if len(encoded)%4 == 1 {
		// One character left over cannot encode a byte. The decoders in the vendor's SDKs drop it too.
		encoded = encoded[:len(encoded)-1]
	}
	decoded, err := decodeBase64(encoded)
	fields := strings.Split(string(decoded), "~")
	if err != nil || len(fields) < 3 || fields[1] == "" || strings.ContainsAny(id, "\r\n") {
		return "", false, ErrMalformedSession
	}
	return fields[1], applicationID.MatchString(fields[1]), nil
}

// SessionOptions describe a new session. The zero value has the same defaults as the vendor's SDKs: clients stream
// directly to each other, and nothing is recorded automatically.
type SessionOptions struct {
	// Routed sends streams through the vendor's media router.
	Routed bool
	// AlwaysArchive records the whole session. It needs Routed.
	AlwaysArchive bool
	// Location is an IPv4 address. If it is set, the vendor hosts the session near that address.
	Location netip.Addr

	// URL is the address of the API, which must be HTTPS unless it is on loopback. The default is [DefaultURL], or
	// [ApplicationURL] for a Vonage application.
	URL string
	// Transport sends the request. The default is a copy of [http.DefaultTransport] that also detects dead connections
	// and reloads the system's CA certificates when it meets an unknown CA.
	Transport http.RoundTripper
}

// form returns the options as the body of the request that creates a session.
func (o SessionOptions) form() url.Values {
	form := url.Values{"p2p.preference": {"enabled"}, "archiveMode": {"manual"}}
	if o.Routed {
		form.Set("p2p.preference", "disabled")
	}
	if o.AlwaysArchive {
		form.Set("archiveMode", "always")
	}
	if o.Location.IsValid() {
		form.Set("location", o.Location.String())
	}
	return form
}

// CreateSession asks the vendor to create a session, and returns its ID. It takes at most 10 seconds and follows no
// redirect.
func (p *Project) CreateSession(ctx context.Context, options SessionOptions) (string, error) {
	request, err := p.sessionRequest(ctx, options)
	if err != nil {
		return "", err
	}
	reply, err := vendorapi.Send(options.Transport, request)
	if err != nil {
		return "", err
	}
	var sessions []struct {
		ID string `json:"session_id"`
	}
	switch {
	case reply.Status == http.StatusForbidden || reply.Status == http.StatusUnauthorized:
		return "", fmt.Errorf("OpenTok answers HTTP %d: the credentials are not accepted; "+
			"check the API key, the API secret and this machine's clock", reply.Status)
	case reply.Status != http.StatusOK:
		return "", fmt.Errorf("OpenTok answers HTTP %d; check the address, or try again later", reply.Status)
	}
	err = json.Unmarshal(reply.Body, &sessions)
	if err != nil || len(sessions) != 1 || p.CheckSession(sessions[0].ID) != nil {
		return "", errors.New("the reply is not what OpenTok documents; check the address, and any proxy on the way")
	}
	return sessions[0].ID, nil
}

// sessionRequest builds the request that creates a session. It is authenticated by a short-lived JWT.
func (p *Project) sessionRequest(ctx context.Context, options SessionOptions) (*http.Request, error) {
	if options.AlwaysArchive && !options.Routed {
		return nil, errors.New("only a routed session can always be archived")
	}
	if options.Location.IsValid() && !options.Location.Is4() {
		return nil, errors.New("the location must be an IPv4 address, such as 192.0.2.1")
	}
	now := time.Now()
	// The vendor allows at most 5 minutes, measured on its own clock. Using 3 leaves room for clock skew.
	end := now.Add(3 * time.Minute)
	project := p.projectClaims(Claims{IssuedAt: now, ExpiresAt: end})
	project.ID = rand.Text()
	address := DefaultURL
	header := "X-OPENTOK-AUTH"
	scheme := ""
	var claims jwt.Claims = project
	if p.IsApplication() {
		address = ApplicationURL
		header = "Authorization"
		scheme = "Bearer "
		claims = p.applicationClaims(now, end)
	}
	base, err := vendorapi.ParseURL(cmp.Or(options.URL, address))
	if err != nil {
		return nil, err
	}
	auth, err := p.sign(claims)
	if err != nil {
		return nil, err
	}
	endpoint := base.JoinPath("session/create").String()
	body := strings.NewReader(options.form().Encode())
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, endpoint, body)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	request.Header.Set(header, scheme+auth)
	return request, nil
}
