package sofurry_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sott-operator/sott-operator/pkg/sofurry"
	"github.com/sott-operator/sott-operator/test/standin"
)

const password = "made-up-password"

func TestVectors(t *testing.T) {
	var file struct {
		Cases []struct {
			Name, Password, Salt, Padding, OTPHash string
			Sequence                               uint64
		}
	}
	text, err := os.ReadFile("testdata/vectors.json")
	if err := errors.Join(err, json.Unmarshal(text, &file)); err != nil || len(file.Cases) == 0 {
		t.Fatal("no vectors: ", err)
	}
	for _, v := range file.Cases {
		if got := sofurry.Hash(v.Password, v.Salt, v.Padding, v.Sequence); got != v.OTPHash {
			t.Errorf("%s: got %s", v.Name, got)
		}
	}
}

func newClient(t *testing.T, address, password string, base http.RoundTripper) *http.Client {
	transport, err := sofurry.NewTransport(address, "user", password, base)
	if err != nil || strings.Contains(fmt.Sprintf("%+v", transport), password) {
		t.Fatal(transport, err)
	}
	return &http.Client{Transport: transport}
}

func newServer(t *testing.T, handler http.HandlerFunc) (*standin.SoFurry, *http.Client) {
	server := standin.NewSoFurry("user", password, 1, handler)
	t.Cleanup(server.Close)
	return server, newClient(t, server.URL, password, nil)
}

// send makes a GET request, or a POST if there is a body, and returns the reply's body. It fails if the transport added
// its signature to the caller's own request.
func send(ctx context.Context, client *http.Client, address, contentType, body string) (string, error) {
	request, _ := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if body != "" {
		request, _ = http.NewRequestWithContext(ctx, http.MethodPost, address, io.NopCloser(strings.NewReader(body)))
		request.Header.Set("Content-Type", contentType)
	}
	response, err := client.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	if strings.Contains(request.URL.String(), "otphash") && !strings.Contains(address, "otphash") {
		return "", errors.New("the caller's request was changed")
	}
	reply, err := io.ReadAll(response.Body)
	return string(reply), err
}

func TestConcurrentRequestsAreEachCarriedOutOnce(t *testing.T) {
	var carriedOut atomic.Int32
	server, client := newServer(t, func(w http.ResponseWriter, r *http.Request) {
		carriedOut.Add(1)
		raw, _ := io.ReadAll(r.Body)
		_, _ = fmt.Fprintf(w, "%s|%s|%s|%t",
			r.URL.Query().Get("q"), r.PostFormValue("f"), raw, r.PostForm.Has("otphash"))
	})
	const workers = 8
	const roundsPerWorker = 25
	var group sync.WaitGroup
	for worker := range workers {
		group.Go(func() {
			for i := range roundsPerWorker {
				id := fmt.Sprint(worker, "-", i)
				for _, c := range []struct{ contentType, body, want string }{
					{"", "", id + " é|||false"},
					{
						"application/x-www-form-urlencoded; charset=utf-8",
						"f=a%26" + id + "&otphash=old",
						id + " é|a&" + id + "||true",
					},
					{"text/plain", "f=" + id, id + " é||f=" + id + "|false"},
				} {
					address := server.URL + "/?otpsequence=9&q=" + id + "+%C3%A9"
					got, err := send(t.Context(), client, address, c.contentType, c.body)
					if err != nil || got != c.want {
						t.Errorf("got %q, %v; want %q", got, err, c.want)
					}
				}
			}
		})
	}
	group.Wait()
	// The stand-in sends a challenge for about one request in four. If requests reached it out of sequence, there would
	// be far more challenges.
	total := 3 * workers * roundsPerWorker
	challenges := server.Challenges()
	if int(carriedOut.Load()) != total || challenges < total/5 || challenges > total/2 {
		t.Errorf("%d carried out, with %d challenges", carriedOut.Load(), challenges)
	}
}

func TestAReplayIsRefusedAndTheClientRecovers(t *testing.T) {
	server, client := newServer(t, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, r.RequestURI)
	})
	for range 3 {
		signed, err := send(t.Context(), client, server.URL, "", "")
		replayed, replayErr := send(t.Context(), server.Client(), server.URL+signed, "", "")
		wasSigned := strings.Contains(signed, "otphash")
		wasChallenged := strings.Contains(replayed, `"messageType":6`)
		if err != nil || replayErr != nil || !wasSigned || !wasChallenged {
			t.Fatalf("%s, %v; then %s, %v", signed, err, replayed, replayErr)
		}
	}
}

func TestFiveChallengesMeanAWrongPassword(t *testing.T) {
	server, _ := newServer(t, func(http.ResponseWriter, *http.Request) { t.Error("it was carried out") })
	_, err := send(t.Context(), newClient(t, server.URL, "wrong", nil), server.URL, "", "")
	if !errors.Is(err, sofurry.ErrWrongPassword) || server.Challenges() != 5 {
		t.Errorf("after %d challenges: %v", server.Challenges(), err)
	}
}

func TestOnlyItsOwnHostIsSignedFor(t *testing.T) {
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, "other:"+r.RequestURI+r.Referer())
	}))
	defer other.Close()
	server, client := newServer(t, http.RedirectHandler(other.URL, http.StatusFound).ServeHTTP)
	for _, address := range []string{other.URL, server.URL} {
		got, err := send(t.Context(), client, address, "", "")
		if err != nil || !strings.HasPrefix(got, "other:") || strings.Contains(got, "otp") {
			t.Errorf("got %q, %v", got, err)
		}
	}
}

func TestAWaitForTheTurnCanBeCancelled(t *testing.T) {
	entered := make(chan struct{})
	server, client := newServer(t, func(_ http.ResponseWriter, r *http.Request) {
		close(entered)
		<-r.Context().Done()
	})
	go func() { _, _ = send(t.Context(), client, server.URL, "", "") }()
	<-entered
	ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	if _, err := send(ctx, client, server.URL, "", ""); !errors.Is(err, context.DeadlineExceeded) {
		t.Error(err)
	}
}

// A fixedReply is a transport that answers every request with the same body.
type fixedReply string

func (r fixedReply) RoundTrip(*http.Request) (*http.Response, error) {
	return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(strings.NewReader(string(r)))}, nil
}

func TestChallengesAreReadAsTheDocumentsSpellThem(t *testing.T) {
	const quotedNumbers = "\n" + `{"messageType":"6","newSequence":"7","newPadding":"p","newSalt":"s","version":"21"}`
	for reply, want := range map[string]string{
		quotedNumbers: "five times",
		`{"messageType":6,"newSequence":7,"newPadding":"p","salt":"s","version":30}`: "version 2.1",
		`{"messageType":6,"newSequence":-1}`:                                         "no usable sequence",
	} {
		client := newClient(t, "https://site.test", password, fixedReply(reply))
		_, err := send(t.Context(), client, "https://SITE.test:443", "", "")
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v", reply, err)
		}
	}
	if !sofurry.IsError([]byte(`{"messageType":5}`)) || sofurry.IsError([]byte(`{"messageType":1}`)) {
		t.Error("IsError is wrong")
	}
}

// FuzzReply checks that a reply reaches the caller unchanged, unless it could be a challenge (message type 6).
func FuzzReply(f *testing.F) {
	f.Add(`{"messageType":6,"newSequence":7,"newPadding":"p","salt":"s","version":21}`)
	f.Add(`{"messageType":5}`)
	f.Add(`{"long":"` + strings.Repeat("x", 20<<10) + `"}`)
	f.Fuzz(func(t *testing.T, reply string) {
		client := newClient(t, "https://site.test", password, fixedReply(reply))
		got, err := send(t.Context(), client, "https://site.test", "", "")
		if err == nil && got != reply || err != nil && !strings.Contains(reply, "6") {
			t.Errorf("got %q, %v", got, err)
		}
	})
}
