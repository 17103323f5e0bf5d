package loginradius

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/sott-operator/sott-operator/pkg/internal/fips"
	"github.com/sott-operator/sott-operator/pkg/internal/vendorapi"
)

// DefaultURL is the address of the LoginRadius API, for tenants that have no custom domain.
const DefaultURL = "https://api.loginradius.com"

// An API is a client for the LoginRadius API. A call takes at most 10 seconds, reads at most 64 KiB and follows no
// redirect. It is safe for concurrent use.
//
// It is written from the vendor's documentation, and has been tested only against a stand-in (a fake server).
type API struct {
	base      *url.URL
	transport http.RoundTripper
	options   Options
}

// Options are the settings that some tenants need on their API calls.
type Options struct {
	// Region is sent with every call, unless it is empty. The vendor does not document its values.
	Region string
	// SignRequests makes the calls that need the API secret carry a signature made with it, instead of the secret.
	SignRequests bool
	// ClockOffset is how far the vendor's clock is ahead of the local one, as [API.ClockOffset] returns it. It is added
	// to a signature's expiry, which the vendor compares with its own clock.
	ClockOffset time.Duration
}

// With returns a copy of the client that uses options in place of its current ones.
func (a *API) With(options Options) *API {
	return &API{base: a.base, transport: a.transport, options: options}
}

// NewAPI returns a client for the API at address, which must be HTTPS unless it is on loopback. If transport is nil,
// the client uses a copy of [http.DefaultTransport] that also detects dead connections and reloads the system's CA
// certificates when it cannot verify the server's.
func NewAPI(address string, transport http.RoundTripper) (*API, error) {
	base, err := vendorapi.ParseURL(address)
	if err != nil {
		return nil, err
	}
	return &API{base: base, transport: transport}, nil
}

// Generate asks LoginRadius to mint a SOTT, and returns the token and its expiry on the vendor's clock. The validity
// must be a whole number of minutes. Unlike a [Minter], it also works with an additional secret.
func (a *API) Generate(
	ctx context.Context, apiKey, apiSecret string, validity time.Duration,
) (token string, expiresAt time.Time, err error) {
	if validity < time.Minute || validity%time.Minute != 0 {
		return "", time.Time{}, fmt.Errorf("LoginRadius takes a validity in whole minutes, not %v", validity)
	}
	if ContainsKey(apiKey) || ContainsKey(apiSecret) {
		return "", time.Time{}, errKeyNotSent
	}
	query := url.Values{"timedifference": {fmt.Sprint(int64(validity / time.Minute))}}
	header := http.Header{"X-Loginradius-Apikey": {apiKey}, "X-Loginradius-Apisecret": {apiSecret}}
	if a.options.SignRequests {
		query.Set("apikey", apiKey)
	}
	address := a.address("identity/v2/manage/account/sott", query)
	if a.options.SignRequests {
		if err := fips.RefuseShortKey(len(apiSecret)); err != nil {
			return "", time.Time{}, err
		}
		signatureExpiry := time.Now().Add(a.options.ClockOffset + signatureValidity)
		expires, digest := Sign(apiSecret, address, "", signatureExpiry)
		header = http.Header{"X-Request-Expires": {expires}, "Digest": {digest}}
	}
	reply, err := get[struct{ Sott, ExpiryTime string }](ctx, a, address, header)
	if err != nil {
		return "", time.Time{}, err
	}
	expiresAt, err = parseReplyTime(reply.ExpiryTime)
	formErr := CheckForm(reply.Sott)
	if errors.Is(formErr, ErrNotFIPSApproved) && tokenStart.MatchString(reply.Sott) {
		formErr = nil // The checksum cannot be computed.
	}
	if err != nil || formErr != nil {
		return "", time.Time{}, errUnexpectedReply
	}
	return reply.Sott, expiresAt, nil
}

// ClockOffset asks LoginRadius for the time, and returns how far its clock is ahead of the local one. The result is
// accurate to about a second.
func (a *API) ClockOffset(ctx context.Context, apiKey string) (time.Duration, error) {
	if ContainsKey(apiKey) {
		return 0, errKeyNotSent
	}
	sent := time.Now()
	address := a.address("identity/v2/serverinfo", url.Values{"apikey": {apiKey}, "timedifference": {"10"}})
	reply, err := get[struct{ CurrentTime string }](ctx, a, address, http.Header{})
	if err != nil {
		return 0, err
	}
	reported, err := parseReplyTime(reply.CurrentTime)
	if err != nil {
		return 0, errUnexpectedReply
	}
	// The vendor reports whole seconds, so the best estimate of its time is the middle of that second. It read its
	// clock at some point during the request, so the best estimate of the local time then is the request's midpoint.
	vendorTime := reported.Truncate(time.Second).Add(time.Second / 2)
	localTime := sent.Add(time.Since(sent) / 2)
	return vendorTime.Sub(localTime).Round(time.Second), nil
}

var errKeyNotSent = errors.New("a SOTT key is never sent to LoginRadius; give the API key and the API secret")

var errUnexpectedReply = errors.New(
	"the reply is not what LoginRadius documents; check the address, and any proxy on the way")

// address returns the URL of an endpoint. It adds the region to query, if one is set.
func (a *API) address(path string, query url.Values) string {
	if a.options.Region != "" {
		query.Set("region", a.options.Region)
	}
	address := a.base.JoinPath(path)
	address.RawQuery = query.Encode()
	return address.String()
}

// get sends a GET request and decodes the JSON reply into a T. If the vendor refuses, the error is an [*APIError].
func get[T any](ctx context.Context, api *API, address string, header http.Header) (result T, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return result, err
	}
	request.Header = header
	reply, err := vendorapi.Send(api.transport, request)
	if err != nil {
		return result, err
	}
	if refusal := parseAPIError(reply); refusal != nil {
		return result, refusal
	}
	if err := json.Unmarshal(reply.Body, &result); err != nil {
		return result, errUnexpectedReply
	}
	return result, nil
}

// parseReplyTime parses a time in one of the vendor's replies, which is in RFC 3339 or in the format used inside a
// SOTT.
func parseReplyTime(text string) (time.Time, error) {
	parsed, err := time.Parse(time.RFC3339, text)
	if err != nil {
		parsed, err = parseTime(text)
	}
	if parsed.Unix() <= 0 { // For example 0001-01-01, which .NET writes for a date that was never set.
		return parsed, cmp.Or(err, errUnexpectedReply)
	}
	return parsed.UTC(), nil
}
