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

// DefaultURL is the API's address.
const DefaultURL = "https://api.opentok.com"

// The ways in which a session ID can be bad.
var (
	ErrMalformedSession = errors.New("the session ID is not one that OpenTok made; copy all of it")
	ErrForeignSession   = errors.New("the session belongs to another project")
)

// CheckSession checks that a session ID, which names its project, names this one.
// An application may also have sessions from before its migration, which name a project.
func (p *Project) CheckSession(id string) error {
	encoded := strings.TrimRight(id[min(2, len(id)):], "=")
	if len(encoded)%4 == 1 {
		encoded = encoded[:len(encoded)-1] // The SDKs' decoders drop it too.
	}
	decoded, err := decodeBase64(encoded)
	fields := strings.Split(string(decoded), "~")
	switch {
	case err != nil || len(fields) < 3 || fields[1] == "" || strings.ContainsAny(id, "\r\n"):
		return ErrMalformedSession
	case applicationID.MatchString(p.apiKey) && (!applicationID.MatchString(fields[1]) || strings.EqualFold(fields[1], p.apiKey)):
	case fields[1] != p.apiKey:
		return fmt.Errorf("%w, with the API key %.40q; use that project's credentials, or a session of this one", ErrForeignSession, fields[1])
	}
	return nil
}

// SessionOptions describe a new session. The zero value asks the vendor's
// server for one whose clients stream to each other, as the SDKs do.
type SessionOptions struct {
	// Routed sends streams through the vendor's media router.
	Routed bool
	// AlwaysArchive records the whole session. It needs Routed.
	AlwaysArchive bool
	// Location is an IPv4 address near which the session is placed.
	Location netip.Addr

	// URL replaces [DefaultURL], or [ApplicationURL]. It must be HTTPS unless it is on loopback.
	URL string
	// Transport replaces the default, which is a copy of [http.DefaultTransport] that also
	// notices a dead connection and a replaced CA.
	Transport http.RoundTripper
}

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

// CreateSession returns the ID of a new session. It takes at most 10 seconds and follows no redirect.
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
		return "", fmt.Errorf("OpenTok answers HTTP %d: the credentials are not accepted; check the API key, the API secret and this machine's clock", reply.Status)
	case reply.Status != http.StatusOK:
		return "", fmt.Errorf("OpenTok answers HTTP %d; check the address, or try again later", reply.Status)
	case json.Unmarshal(reply.Body, &sessions) != nil || len(sessions) != 1 || p.CheckSession(sessions[0].ID) != nil:
		return "", errors.New("the reply is not what OpenTok documents; check the address, and any proxy on the way")
	}
	return sessions[0].ID, nil
}

func (p *Project) sessionRequest(ctx context.Context, options SessionOptions) (*http.Request, error) {
	if options.AlwaysArchive && !options.Routed {
		return nil, errors.New("only a routed session can always be archived")
	}
	if options.Location.IsValid() && !options.Location.Is4() {
		return nil, errors.New("the location must be an IPv4 address, such as 192.0.2.1")
	}
	now := time.Now()
	end := now.Add(3 * time.Minute) // The limit is 5, on the vendor's clock.
	project := p.claims(Claims{IssuedAt: now, ExpiresAt: end})
	project.ID = rand.Text()
	address, header, scheme, claims := DefaultURL, "X-OPENTOK-AUTH", "", jwt.Claims(project)
	if p.IsApplication() {
		address, header, scheme, claims = ApplicationURL, "Authorization", "Bearer ", p.applicationClaims(now, end)
	}
	base, err := vendorapi.ParseURL(cmp.Or(options.URL, address))
	if err != nil {
		return nil, err
	}
	auth, err := p.sign(claims)
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, base.JoinPath("session/create").String(), strings.NewReader(options.form().Encode()))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	request.Header.Set(header, scheme+auth)
	return request, nil
}
