package standin

import (
	"encoding/json"
	"errors"
	"os"
	"testing"
	"time"
)

func load[T any](t *testing.T, name string) (vectors T) {
	t.Helper()
	text, err := os.ReadFile("../../pkg/loginradius/testdata/" + name)
	if err := errors.Join(err, json.Unmarshal(text, &vectors)); err != nil {
		t.Fatal(err)
	}
	return vectors
}

func TestTheStandInAgreesWithTheVendorsSDKs(t *testing.T) {
	tokens := load[struct {
		Cases []struct {
			APIKey, APISecret, Token string
			Start, End               time.Time
		}
	}](t, "vectors.json")
	for _, c := range tokens.Cases {
		sameToken := encrypt(c.APIKey, c.APISecret, c.Start, c.End) == c.Token
		if !sameToken || !isValidToken(c.Token, c.APIKey, c.APISecret, c.Start) {
			t.Errorf("it does not agree on %s", c.Token)
		}
		if isValidToken(c.Token, c.APIKey, c.APISecret, c.End) ||
			isValidToken(c.Token, c.APIKey, c.APISecret, c.Start.Add(-time.Second)) ||
			isValidToken(c.Token, "other", c.APISecret, c.Start) ||
			isValidToken(c.Token, c.APIKey, "other", c.Start) ||
			isValidToken(c.Token+"0", c.APIKey, c.APISecret, c.Start) {
			t.Errorf("it admits too much of %s", c.Token)
		}
	}
	signed := load[struct {
		APISecret string
		Cases     []struct{ URL, Body, Expires, Digest string }
	}](t, "signing.json")
	for _, c := range signed.Cases {
		if got := signature(signed.APISecret, c.Expires, c.URL, c.Body); got != c.Digest {
			t.Errorf("%s: got %s", c.URL, got)
		}
	}
	if len(tokens.Cases) == 0 || len(signed.Cases) == 0 {
		t.Error("there are no vectors")
	}
}
