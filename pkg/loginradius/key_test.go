package loginradius_test

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

// sottKey is the key of apiSecret.
const sottKey = "sottkey1_d9a252a7fd17cb2e0dce1b48aed8a2288641e38f14afa9d7c706703b0d771248"

func deriveKey(t *testing.T, secret string) loginradius.Key {
	t.Helper()
	key, err := loginradius.DeriveKey(secret)
	if err != nil {
		t.Fatal(err)
	}
	return key
}

func TestTheKeyIsWhatOpenSSLDerives(t *testing.T) {
	for _, v := range loadVectors(t).Cases {
		// The vectors' secrets are made up, so they may be arguments.
		out, err := exec.CommandContext(t.Context(), "openssl", "kdf", "-keylen", "32", "-kdfopt", "digest:SHA1",
			"-kdfopt", "pass:"+v.APISecret, "-kdfopt", "hexsalt:0000000000000000", "-kdfopt", "iter:10000",
			"PBKDF2").Output()
		if err != nil {
			t.Fatalf("this test needs the program openssl, version 3: %v", err)
		}
		digits := strings.ToLower(strings.ReplaceAll(strings.TrimSpace(string(out)), ":", ""))
		if got := deriveKey(t, v.APISecret).Reveal(); got != "sottkey1_"+digits {
			t.Errorf("%s: got %s, and openssl %s", v.Name, got, digits)
		}
	}
}

func TestTokensFromTheKeyAreTheVectors(t *testing.T) {
	for _, v := range loadVectors(t).Cases {
		key, err := loginradius.ParseKey(deriveKey(t, v.APISecret).Reveal())
		if err != nil {
			t.Fatal(err)
		}
		minter, err := loginradius.NewMinterFromKey(v.APIKey, key)
		if err != nil {
			t.Fatal(err)
		}
		if got, err := minter.Mint(v.Start, v.End); err != nil || got != v.Token {
			t.Errorf("%s: got %q, %v; want %q", v.Name, got, err, v.Token)
		}
	}
}

func TestParseKeyNamesTheMistake(t *testing.T) {
	for text, want := range map[string]string{
		sottKey:                           "",
		strings.ToUpper(sottKey):          "",
		"":                                "does not begin",
		sottKey[9:]:                       "does not begin",
		sottKey[:70]:                      "cut short, with 61 of its 64",
		sottKey + "00":                    "too long",
		sottKey[:30] + "g" + sottKey[31:]: "not a hexadecimal digit",
		sottKey + "\n":                    "not a hexadecimal digit",
	} {
		key, err := loginradius.ParseKey(text)
		if want == "" && key.Reveal() == sottKey {
			continue
		}
		if want == "" || err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "d9a252") {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestAKeyInTheWrongPlaceIsRefusedAndNeverSent(t *testing.T) {
	key := deriveKey(t, apiSecret)
	api, err := loginradius.NewAPI("http://127.0.0.1:1", nil)
	if err != nil {
		t.Fatal(err)
	}
	errs := map[string]error{}
	_, errs["as the API secret"] = loginradius.NewMinter(apiKey, sottKey)
	_, errs["as the API key"] = loginradius.NewMinter(sottKey, "other")
	_, errs["its digits as the API key"] = loginradius.NewMinterFromKey(sottKey[9:], key)
	_, errs["its secret as the API key"] = loginradius.NewMinterFromKey(apiSecret, key)
	_, errs["no key"] = loginradius.NewMinterFromKey(apiKey, loginradius.Key{})
	_, errs["derived twice"] = loginradius.DeriveKey(sottKey)
	_, _, errs["sent as the API secret"] = api.Generate(t.Context(), apiKey, sottKey, time.Minute)
	_, errs["sent as the API key"] = api.ClockOffset(t.Context(), sottKey)
	for name, err := range errs {
		if err == nil || !strings.Contains(err.Error(), "SOTT key") || key.AppearsIn(err.Error()) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestAKeyPrintsAsAPlaceholder(t *testing.T) {
	key := deriveKey(t, apiSecret)
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%x", "%d"} {
		text := fmt.Sprintf(verb+verb, key, struct{ hidden loginradius.Key }{key})
		if !strings.Contains(text, "redacted") || key.AppearsIn(text) || strings.Contains(text, "217 162") {
			t.Errorf("%s gives %s", verb, text)
		}
	}
}
