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

// ErrWrongPassword follows five challenges in a row.
var ErrWrongPassword = errors.New("the server challenged five times in a row; check the user name and the password")

const (
	maxChallenges    = 5
	maxChallengeSize = 8 << 10
)

// A Transport signs the requests to one server, and passes all others on
// unchanged. It is safe for concurrent use: the sequence allows no overtaking,
// so signed requests take turns until their replies have begun.
type Transport struct {
	origin, user string
	password     func() string // fmt never looks inside a function.
	base         http.RoundTripper
	// turn holds the state while no request does. Unlike a mutex, a wait for it can be cancelled.
	turn chan state
}

// NewTransport signs for the scheme, host and port of an address, which must be
// HTTPS unless it is on loopback. A nil base is a copy of [http.DefaultTransport] that also
// notices a dead connection and a replaced CA.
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
	t := &Transport{origin: origin(server), user: user, password: func() string { return password }, base: base, turn: make(chan state, 1)}
	t.turn <- state{padding: InitialPadding}
	return t, nil
}

func origin(address *url.URL) string {
	port := cmp.Or(address.Port(), map[string]string{"http": "80", "https": "443"}[address.Scheme])
	return address.Scheme + " " + strings.ToLower(address.Hostname()) + " " + port
}

// RoundTrip signs a form post in its body, and any other request in its query.
// It holds the request's body in memory, to repeat it after a challenge.
func (t *Transport) RoundTrip(request *http.Request) (*http.Response, error) {
	if origin(request.URL) != t.origin {
		return t.base.RoundTrip(request)
	}
	body, err := drain(request.Body)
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
			response.Request = request // The signed one holds a hash.
			return response, nil
		}
		if _ = response.Body.Close(); err != nil {
			return nil, err
		}
		next = *challenge
	}
	return nil, ErrWrongPassword
}

func drain(body io.ReadCloser) ([]byte, error) {
	if body == nil {
		return nil, nil
	}
	defer body.Close()
	return io.ReadAll(body)
}

func (t *Transport) signed(request *http.Request, body []byte, with state) *http.Request {
	signature := url.Values{
		"otpuser":     {t.user},
		"otpsequence": {fmt.Sprint(with.sequence)},
		"otphash":     {Hash(t.password(), with.salt, with.padding, with.sequence)},
	}
	signed := request.Clone(request.Context())
	signed.Header.Del("Accept-Encoding") // A challenge must come back in a form that can be read.
	query := without(signed.URL.RawQuery, signature)
	if kind, _, _ := mime.ParseMediaType(request.Header.Get("Content-Type")); request.Method == http.MethodPost && kind == "application/x-www-form-urlencoded" {
		body = []byte(strings.Join(append(without(string(body), signature), signature.Encode()), "&"))
	} else {
		query = append(query, signature.Encode())
	}
	signed.URL.RawQuery = strings.Join(query, "&")
	signed.Body, signed.GetBody, signed.ContentLength = nil, nil, int64(len(body))
	if len(body) > 0 {
		signed.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
		signed.Body, _ = signed.GetBody()
	}
	return signed
}

// without splits a form into its pairs, as written, and drops an old signature, which a redirect may bring back.
func without(form string, signature url.Values) []string {
	return slices.DeleteFunc(strings.Split(form, "&"), func(pair string) bool {
		name, _, _ := strings.Cut(pair, "=")
		return pair == "" || signature.Has(name)
	})
}

// peekChallenge reads no more of a reply than a challenge could take, and leaves its body whole.
func peekChallenge(response *http.Response) (*state, error) {
	var start []byte
	var err error
	for chunk := make([]byte, 1<<10); err == nil && len(start) <= maxChallengeSize && mayBeObject(start); {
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

func mayBeObject(start []byte) bool {
	start = bytes.TrimSpace(start)
	return len(start) == 0 || start[0] == '{'
}
