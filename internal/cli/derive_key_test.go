package cli

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sott-operator/sott-operator/test/standin"
)

// sottKey is the key of apiSecret.
const sottKey = "sottkey1_d9a252a7fd17cb2e0dce1b48aed8a2288641e38f14afa9d7c706703b0d771248"

func TestWhatDeriveKeyPrintsMintsAndInspects(t *testing.T) {
	printed := newLoginRadiusShell(t, apiKey, apiSecret).run(0, "only --check finds", "derive-key")
	if printed != "apiKey="+apiKey+"\nsottKey="+sottKey+"\n" {
		t.Fatalf("got %q", printed)
	}
	file := filepath.Join(t.TempDir(), "key.env")
	if err := os.WriteFile(file, []byte(printed), 0o600); err != nil {
		t.Fatal(err)
	}
	newShell(t).run(0, sott, append(generateVectorArgs, "--env-file", file)...)
	newShell(t).run(1, "does not set LOGINRADIUS_API_SECRET", "derive-key", "--env-file", file)

	s := newShell(t, "LOGINRADIUS_API_KEY", apiKey, "LOGINRADIUS_SOTT_KEY", sottKey)
	s.run(0, sott, generateVectorArgs...)
	s.wantReason("Valid", "inspect", sott, atValidTime)
	if out := s.run(1, "is a SOTT key, not a token", "inspect", sottKey); strings.Contains(out, "d9a252") {
		t.Error("the key was printed")
	}
	t.Setenv("LOGINRADIUS_API_SECRET", "another")
	s.run(0, "not derived from the API secret", generateVectorArgs...)
	s.run(0, sott, generateVectorArgs...)

	newLoginRadiusShell(t, apiKey, sottKey).run(1, "holds a SOTT key", "generate")
	swapped := newShell(t, "LOGINRADIUS_API_KEY", apiSecret, "LOGINRADIUS_SOTT_KEY", sottKey)
	swapped.run(1, "is the API secret", "generate")
}

func TestTheTwoSetsOfNamesAreNotMixedUp(t *testing.T) {
	const derived = "apiKey=" + apiKey + "\nsottKey=" + sottKey + "\n"
	const withSecret = "LOGINRADIUS_API_KEY=" + apiKey + "\nLOGINRADIUS_API_SECRET=" + apiSecret + "\n"
	otherKey := sottKey[:len(sottKey)-1] + "0"
	for name, c := range map[string]struct {
		lines  string
		status int
		want   string
	}{
		"the key appended":         {withSecret + derived, 0, sott},
		"the same key twice":       {derived + "LOGINRADIUS_SOTT_KEY=" + strings.ToUpper(sottKey), 0, sott},
		"a blank key before it":    {"LOGINRADIUS_SOTT_KEY=\n" + derived, 0, sott},
		"another program's apiKey": {withSecret + "apiKey=theirs\napiSecret=theirs-too", 0, sott},
		"another tenant's key":     {withSecret + "apiKey=theirs\nsottKey=" + otherKey, 0, sott},
		"another tenant's API key": {"LOGINRADIUS_API_KEY=theirs\n" + derived, 1, "not set LOGINRADIUS_API_SECRET"},
		"two keys":                 {derived + "LOGINRADIUS_SOTT_KEY=" + otherKey, 1, "remove the old one"},
	} {
		t.Run(name, func(t *testing.T) {
			file := filepath.Join(t.TempDir(), ".env")
			if err := os.WriteFile(file, []byte(c.lines), 0o600); err != nil {
				t.Fatal(err)
			}
			newShell(t).run(c.status, c.want, append(generateVectorArgs, "--env-file", file)...)
		})
	}
	s := newShell(t, "LOGINRADIUS_API_KEY", "theirs", "apiKey", apiKey, "sottKey", sottKey)
	s.run(2, "LOGINRADIUS_API_SECRET is not set", "generate")
}

func TestAKeyThatIsGivenAsAnArgumentIsNotPrinted(t *testing.T) {
	newShell(t).run(1, "open [redacted]", "generate", "--env-file", sottKey)
	newShell(t).run(2, `"[redacted]"`, "generate", "--validity", sottKey)
}

func TestTheVendorIsAskedAboutAKey(t *testing.T) {
	vendor := standin.NewLoginRadius()
	defer vendor.Close()
	tenant := vendor.AddTenant(apiKey, apiSecret)
	url := "--loginradius-api-url=" + vendor.URL

	newLoginRadiusShell(t, apiKey, apiSecret).run(0, sottKey, "derive-key", "--check", url)
	refusals := map[string]string{"mistyped": "WrongSecret", tenant.AdditionalSecret: "AdditionalSecret"}
	for secret, want := range refusals {
		if out := newLoginRadiusShell(t, apiKey, secret).run(1, want, "derive-key", "--check", url); out != "" {
			t.Errorf("%s: a key was printed", want)
		}
	}

	otherKey := sottKey[:len(sottKey)-1] + "0"
	for _, c := range []struct{ key, secret, want string }{
		{sottKey, "", "Unverified"},
		{sottKey, apiSecret, "Valid"},
		{sottKey, tenant.AdditionalSecret, "Valid"},
		{otherKey, apiSecret, "WrongSottKey"},
	} {
		s := newLoginRadiusShell(t, apiKey, c.secret)
		t.Setenv("LOGINRADIUS_SOTT_KEY", c.key)
		s.wantReason(c.want, "check", url)
	}
}
