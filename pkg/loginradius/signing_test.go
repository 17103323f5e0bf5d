package loginradius_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/sott-operator/sott-operator/pkg/loginradius"
	"github.com/sott-operator/sott-operator/test/standin"
)

func TestSignaturesMatchTheSDKs(t *testing.T) {
	var vectors struct {
		APISecret string
		Cases     []struct{ Name, URL, Body, Expires, Digest string }
	}
	text, err := os.ReadFile("testdata/signing.json")
	if err := errors.Join(err, json.Unmarshal(text, &vectors)); err != nil || len(vectors.Cases) == 0 {
		t.Fatal(err)
	}
	for _, c := range vectors.Cases {
		at, _ := time.Parse(time.DateTime, c.Expires)
		expires, digest := loginradius.Sign(vectors.APISecret, c.URL, c.Body, at.In(time.FixedZone("", 3600)))
		if expires != c.Expires || digest != c.Digest {
			t.Errorf("%s: got %s, %s", c.Name, expires, digest)
		}
	}
}

func TestATenantThatRequiresSigningAndARegion(t *testing.T) {
	api, _, tenant := newVendor(t)
	const region = "eu west (1)"
	tenant.Behave(standin.Behaviour{RequireSigning: true, Region: region, Skew: time.Hour})
	for options, want := range map[loginradius.Options]string{
		{}:                                   "--region",
		{Region: region}:                     "--sign-requests",
		{Region: region, SignRequests: true}: "expiry is not accepted",
		{Region: region, SignRequests: true, ClockOffset: time.Hour}: "<nil>",
	} {
		_, _, err := api.With(options).Generate(t.Context(), tenant.APIKey, tenant.APISecret, time.Minute)
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%+v: got %v, want %q", options, err, want)
		}
	}

	tenant.Behave(standin.Behaviour{Fault: func(_ http.ResponseWriter, r *http.Request) {
		if strings.Contains(fmt.Sprint(r.URL, r.Header), tenant.APISecret) {
			t.Error("a signed request has the secret in it")
		}
	}})
	signing := api.With(loginradius.Options{SignRequests: true})
	_, _, _ = signing.Generate(t.Context(), tenant.APIKey, tenant.APISecret, time.Minute)
}
