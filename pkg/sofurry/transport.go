package sofurry

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/sott-operator/sott-operator/pkg/internal/vendorapi"
)

// ErrWrongPassword is returned when the server answers one request with five challenges in a row, which is how a wrong
// user name or password shows.
var ErrWrongPassword = errors.New("the server challenged five times in a row; check the user name and the password")

const (
	maxChallenges    = 5
	maxChallengeSize = 8 << 10
)

// A Transport is an [http.RoundTripper] that signs the requests to one server, and passes all other requests on
// unchanged.
//
// It is safe for concurrent use. The server must see the sequence numbers in order, so only one signed request is sent
// at a time. The next one is sent when the reply to the previous one has begun to arrive.
type Transport struct {
	origin, user string
	password     func() string // A function, so that printing a Transport with fmt cannot reveal the password.
	base         http.RoundTripper
	// turn is both the lock and the storage for the state. A request receives the state from it, and sends the state
	// back when it is done. It is a channel and not a mutex so that waiting for it can be cancelled.
	turn chan state
}

// NewTransport returns a Transport that signs the requests whose scheme, host and port are those of address. The
// address must be HTTPS unless it is on loopback.
//
// Requests are sent through base. If base is nil, they are sent through a copy of [http.DefaultTransport] that also
// detects dead connections and reloads the system's CA certificates when it meets an unknown CA.
func NewTransport(address, user, password string, base http.RoundTripper) (*Transport, error) {
	server, err := vendorapi.ParseURL(address)
	switch {
	case err != nil:
		return nil, err
	case user == "" || password == "":
		return nil, errors.New("the user name or the password is empty")
	case base == nil:
		base = vendorapi.DefaultTransport
	}
	if err := CheckFIPS(); err != nil {
		return nil, err
	}
	t := &Transport{
		origin:   origin(server),
		user:     user,
		password: func() string { return password },
		base:     base,
		turn:     make(chan state, 1),
	}
	t.turn <- state{padding: InitialPadding}
	return t, nil
}

// origin returns the scheme, host and port of address in a normalized form, for comparison.
func origin(address *url.URL) string {
	port := cmp.Or(address.Port(), map[string]string{"http": "80", "https": "443"}[address.Scheme])
	return address.Scheme + " " + strings.ToLower(address.Hostname()) + " " + port
}

// RoundTrip implements [http.RoundTripper]. It adds the signature to the body of a form POST, and to the query of any
// other request. It keeps the request's body in memory, so that it can repeat the request after a challenge.
func (t *Transport) RoundTrip(request *http.Request) (*http.Response, error) {
	if origin(request.URL) != t.origin {
		return t.base.RoundTrip(request)
	}
	body, err := readAndClose(request.Body)
	if err != nil {
		return nil, fmt.Errorf("reading the request's body: %w", err)
	}
	var next state
	select {
	case next = <-t.turn:
		defer func() { t.turn <- next }()
	case <-request.Context().Done():
		return nil, request.Context().Err()
	}
	for range maxChallenges {
		response, err := t.base.RoundTrip(t.signed(request, body, next))
		next.sequence++
		if err != nil {
			return nil, err
		}
		challenge, err := peekChallenge(response)
		if challenge == nil && err == nil {
			// The caller gets its own request back, because the signed copy contains the password hash.
			response.Request = request
			return response, nil
		}
		_ = response.Body.Close()
		if err != nil {
			return nil, err
		}
		next = *challenge
	}
	return nil, ErrWrongPassword
}

func readAndClose(body io.ReadCloser) ([]byte, error) {
	if body == nil {
		return nil, nil
	}
	defer body.Close()
	return io.ReadAll(body)
}

// signed returns a copy of request that has the given body and is signed with the current state.
func (t *Transport) signed(request *http.Request, body []byte, current state) *http.Request {
	signature := url.Values{
		"otpuser":     {t.user},
		"otpsequence": {fmt.Sprint(current.sequence)},
		"otphash":     {Hash(t.password(), current.salt, current.padding, current.sequence)},
	}
	signed := request.Clone(request.Context())
	// With the caller's Accept-Encoding, a challenge could come back compressed, and would not be recognized.
	signed.Header.Del("Accept-Encoding")
	query := pairsWithoutSignature(signed.URL.RawQuery, signature)
	mediaType, _, _ := mime.ParseMediaType(request.Header.Get("Content-Type"))
	if request.Method == http.MethodPost && mediaType == "application/x-www-form-urlencoded" {
		form := pairsWithoutSignature(string(body), signature)
		form = append(form, signature.Encode())
		body = []byte(strings.Join(form, "&"))
	} else {
		query = append(query, signature.Encode())
	}
	signed.URL.RawQuery = strings.Join(query, "&")
	signed.Body = nil
	signed.GetBody = nil
	signed.ContentLength = int64(len(body))
	if len(body) > 0 {
		signed.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
		signed.Body, _ = signed.GetBody()
	}
	return signed
}

// pairsWithoutSignature splits a URL-encoded form into its name=value pairs, without decoding them. It drops the
// parameters that are in signature, because a redirect may bring back those of an earlier request.
func pairsWithoutSignature(form string, signature url.Values) []string {
	return slices.DeleteFunc(strings.Split(form, "&"), func(pair string) bool {
		name, _, _ := strings.Cut(pair, "=")
		return pair == "" || signature.Has(name)
	})
}

// peekChallenge returns the challenge in response, or nil if there is none. It reads only as much of the body as a
// challenge could take up, and puts that back, so that the caller can still read the whole body.
func peekChallenge(response *http.Response) (*state, error) {
	var start []byte
	var err error
	chunk := make([]byte, 1<<10)
	for err == nil && len(start) <= maxChallengeSize && mayBeJSONObject(start) {
		var n int
		n, err = response.Body.Read(chunk)
		start = append(start, chunk[:n]...)
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, fmt.Errorf("reading the reply: %w", err)
	}
	response.Body = struct {
		io.Reader
		io.Closer
	}{io.MultiReader(bytes.NewReader(start), response.Body), response.Body}
	return readChallenge(start)
}

// mayBeJSONObject reports whether a body that begins with start could be a JSON object.
func mayBeJSONObject(start []byte) bool {
	start = bytes.TrimSpace(start)
	return len(start) == 0 || start[0] == '{'
}
