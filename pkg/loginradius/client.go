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

	"github.com/sott-operator/sott-operator/pkg/internal/vendorapi"
)

// DefaultURL is the API's address for tenants with no domain of their own.
const DefaultURL = "https://api.loginradius.com"

// An API is the vendor's server. A call takes at most 10 seconds, reads at most
// 64 KiB and follows no redirect. It is safe for concurrent use.
//
// It is written from the vendor's documents, and tested only against a stand-in.
type API struct {
	base      *url.URL
	transport http.RoundTripper
	options   Options
}

// Options are what a tenant may require of its calls.
type Options struct {
	// Region is sent with every call, unless it is empty. The vendor does not document its values.
	Region string
	// SignRequests signs the calls that need the API secret, and leaves the secret out of them.
	SignRequests bool
	// ClockOffset is how far the vendor's clock is ahead, as [API.ClockOffset] says. A signature's expiry is on that clock.
	ClockOffset time.Duration
}

// With returns the same server with these options in place of the present ones.
func (a *API) With(options Options) *API {
	return &API{base: a.base, transport: a.transport, options: options}
}

// NewAPI returns the server at an address, which must be HTTPS unless it is on
// loopback. A nil transport is a copy of [http.DefaultTransport] that also
// notices a dead connection and a replaced CA.
func NewAPI(address string, transport http.RoundTripper) (*API, error) {
	base, err := vendorapi.ParseURL(address)
	if err != nil {
		return nil, err
	}
	return &API{base: base, transport: transport}, nil
}

// Generate has the vendor mint a SOTT, and returns it with its end on the
// vendor's clock. Unlike a [Minter] it also works with an additional secret.
func (a *API) Generate(ctx context.Context, apiKey, apiSecret string, validity time.Duration) (token string, expiresAt time.Time, err error) {
	if validity < time.Minute || validity%time.Minute != 0 {
		return "", time.Time{}, fmt.Errorf("LoginRadius takes a validity in whole minutes, not %v", validity)
	}
	query := url.Values{"timedifference": {fmt.Sprint(int64(validity / time.Minute))}}
	header := http.Header{"X-Loginradius-Apikey": {apiKey}, "X-Loginradius-Apisecret": {apiSecret}}
	if a.options.SignRequests {
		query.Set("apikey", apiKey)
	}
	address := a.address("identity/v2/manage/account/sott", query)
	if a.options.SignRequests {
		expires, digest := Sign(apiSecret, address, "", time.Now().Add(a.options.ClockOffset+signatureLife))
		header = http.Header{"X-Request-Expires": {expires}, "Digest": {digest}}
	}
	reply, err := get[struct{ Sott, ExpiryTime string }](ctx, a, address, header)
	if err != nil {
		return "", time.Time{}, err
	}
	if expiresAt, err = parseReplyTime(reply.ExpiryTime); err != nil || CheckForm(reply.Sott) != nil {
		return "", time.Time{}, errUnexpectedReply
	}
	return reply.Sott, expiresAt, nil
}

// ClockOffset returns how far the vendor's clock is ahead of this machine's, to about a second.
func (a *API) ClockOffset(ctx context.Context, apiKey string) (time.Duration, error) {
	sent := time.Now()
	reply, err := get[struct{ CurrentTime string }](ctx, a, a.address("identity/v2/serverinfo", url.Values{"apikey": {apiKey}, "timedifference": {"10"}}), http.Header{})
	if err != nil {
		return 0, err
	}
	vendor, err := parseReplyTime(reply.CurrentTime)
	if err != nil {
		return 0, errUnexpectedReply
	}
	// The vendor drops the fraction, and read its clock somewhere on the way.
	return vendor.Truncate(time.Second).Add(time.Second / 2).Sub(sent.Add(time.Since(sent) / 2)).Round(time.Second), nil
}

var errUnexpectedReply = errors.New("the reply is not what LoginRadius documents; check the address, and any proxy on the way")

func (a *API) address(path string, query url.Values) string {
	if a.options.Region != "" {
		query.Set("region", a.options.Region)
	}
	address := a.base.JoinPath(path)
	address.RawQuery = query.Encode()
	return address.String()
}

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
	if refusal := refusalIn(reply); refusal != nil {
		return result, refusal
	}
	if json.Unmarshal(reply.Body, &result) != nil {
		return result, errUnexpectedReply
	}
	return result, nil
}

func parseReplyTime(text string) (time.Time, error) {
	parsed, err := time.Parse(time.RFC3339, text)
	if err != nil {
		parsed, err = parseTime(text)
	}
	if parsed.Unix() <= 0 { // Such as .NET's unset date.
		return parsed, cmp.Or(err, errUnexpectedReply)
	}
	return parsed.UTC(), nil
}
