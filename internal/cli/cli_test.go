package cli

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/text/encoding/unicode"

	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
	"github.com/sott-operator/sott-operator/pkg/sofurry"
	"github.com/sott-operator/sott-operator/test/standin"
)

// These are the inputs and the output of the first LoginRadius vector.
const (
	apiKey    = "00000000-0000-0000-0000-000000000000"
	apiSecret = "aaaaaaaa-bbbb-4ccc-8ddd-eeeeeeeeeeee"
	sott      = "RSZ2r+sDFlMJLDV/UqwBN2c2aTkSzBnGUBYip5vEVtLzFScFmgGZHltLEcxk/C4CRu6K6DyviEJq46upX1OWdap2D1qbIc/YJc96UJtkr/8=*715f347becc06dcdfe23cfddf9ea481a"
	during    = "--at=2021-03-19T22:10:00Z"
)

var window = []string{"generate", "--start=2021-03-19T22:08:09Z", "--end=2021-03-19T22:18:09Z"}

type shell struct {
	*testing.T
	stdin io.Reader
}

// newShell has these variables, and none of the others that sott reads.
func newShell(t *testing.T, pairs ...string) shell {
	for _, v := range append([]variable{orangeVariable, soFurryVariable}, append(loginRadiusVariables, openTokVariables...)...) {
		t.Setenv(v.env, "")
	}
	t.Setenv("KUBECONFIG", filepath.Join(t.TempDir(), "none"))
	t.Setenv("KUBERNETES_SERVICE_HOST", "")
	for i := 0; i < len(pairs); i += 2 {
		t.Setenv(pairs[i], pairs[i+1])
	}
	return shell{t, strings.NewReader("")}
}

func tenantShell(t *testing.T, key, secret string) shell {
	return newShell(t, "LOGINRADIUS_API_KEY", key, "LOGINRADIUS_API_SECRET", secret)
}

func (s shell) piping(text string) shell { return shell{s.T, strings.NewReader(text)} }

// run returns standard output, after checking the status and that all it printed has these words.
func (s shell) run(status int, says string, args ...string) string {
	s.Helper()
	var stdout, stderr strings.Builder
	got := Run(append([]string{"sott"}, args...), s.stdin, &stdout, &stderr)
	if all := stdout.String() + stderr.String(); got != status || !strings.Contains(all, says) || strings.Contains(all, apiSecret) || status == 2 && stdout.Len() > 0 {
		s.Errorf("%.200q: status %d, want %d and %q:\n%s", args, got, status, says, all)
	}
	return stdout.String()
}

func (s shell) wantReason(reason string, args ...string) {
	s.Helper()
	status := 1
	if reason == "Valid" {
		status = 0
	}
	var got verdict
	if out := s.run(status, "", append(args, "-o", "json")...); json.Unmarshal([]byte(out), &got) != nil || got.Reason != reason || got.positive() != (status == 0) {
		s.Errorf("%.200q: want %s, got %s", args, reason, out)
	}
}

func TestGenerateTakesEachSpellingOfADate(t *testing.T) {
	s := tenantShell(t, apiKey, " "+apiSecret+"\r\n")
	for _, start := range []string{"2021-03-19T22:08:09Z", "2021-03-20T03:38:09.5+05:30", "2021/03/19 22:08:09", "2021-03-19 22:08:09", "2021/3/19 22:8:9"} {
		if got := s.run(0, "already expired", "generate", "--start", start, window[2]); got != sott+"\n" {
			t.Errorf("%s gives %q", start, got)
		}
	}
	s.run(0, url.QueryEscape(sott), append(window, "-o", "url")...)
	s.run(0, `"expiresAt": "2031-01-02T00:00:00Z"`, "generate", "--start=2031-01-01", "--end=2031-01-02", "-o", "json")
	for date, says := range map[string]string{"01/02/2026": "ambiguous", "1.2.26": "ambiguous", "2026-01-02T10:00:00": "ambiguous", "2026-02-30": "not a date"} {
		s.run(2, says, "generate", "--start", date, "--end=2031-01-01")
	}
}

func TestGenerateDefaultsToTenMinutesAndBackdatesByOne(t *testing.T) {
	minter, _ := loginradius.NewMinter(apiKey, apiSecret)
	claims, err := minter.Verify(strings.TrimSuffix(tenantShell(t, apiKey, apiSecret).run(0, "", "generate"), "\n"), time.Now().Add(-30*time.Second))
	if err != nil || claims.ExpiresAt.Sub(claims.NotBefore) != 11*time.Minute {
		t.Errorf("got %+v, %v", claims, err)
	}
}

func TestBadUsageIsStatus2AndEchoesNoArgument(t *testing.T) {
	s := tenantShell(t, apiKey, apiSecret)
	for args, says := range map[string]string{
		"":                                   "give one of",
		"genrate":                            "did you mean generate",
		apiSecret:                            "give one of",
		"opentok mint":                       "give one of",
		"completion":                         "give one of",
		"generate " + apiSecret:              "wrong number",
		"generate --api-secret=" + apiSecret: "unknown flag",
		"status --token=" + apiSecret:        "unknown flag",
		"generate --validity 1d":             "write 10m",
		"generate --validity 0s":             "at least 1s",
		"generate --backdate -1m":            "write 10m",
		"generate -o yaml":                   "text, json, url",
		"generate --start 2030-01-01":        "end",
		"generate --start 2030-01-02 --end 2030-01-01":               "must end",
		"generate --start 2030-01-01 --end 2030-01-02 --validity 1h": "validity",
		"generate --env-file a --from-secret b":                      "from-secret",
		"generate --secret-keys apiKey=a":                            "goes with --from-secret",
		"inspect":                                                    "no token",
		"check --loginradius-api-url http://vendor.test":             "in the clear",
		"opentok generate":                                           "session-id",
	} {
		s.run(2, says, strings.Fields(args)...)
	}
	newShell(t).run(2, "set LOGINRADIUS_API_KEY and LOGINRADIUS_API_SECRET", "generate")
	tenantShell(t, apiKey, "").run(2, "LOGINRADIUS_API_SECRET is not set", "inspect", sott)
	tenantShell(t, apiSecret, apiSecret).run(1, "same as the API key", "generate")
}

func TestEveryCommandHasAnExample(t *testing.T) {
	s := newShell(t)
	var visit func(*cobra.Command, []string)
	visit = func(command *cobra.Command, path []string) {
		s.run(0, "Examples:\n  ", append(path, "--help")...)
		for _, sub := range command.Commands() {
			visit(sub, append(path, sub.Name()))
		}
	}
	root := newRoot(false)
	root.InitDefaultCompletionCmd()
	visit(root, nil)
	s.run(0, "bash completion", "completion", "bash")
	s.run(0, "text\njson\nurl\n", "__complete", "generate", "-o", "")
}

func TestInspectTellsWhatError1049DoesNot(t *testing.T) {
	// This is the Node SDK's token for the last minutes of a month.
	const inverted = "sQb9k1huQXIEmxhbhh5OWk0cOun8NK6H91zWycBzfRLsAtz6xoQIKt8u7p3clDzW0pcaq7j/VttU/govDVrb+HeWam878M5VKFDrULVnEfk=*c93c3823082e4f1fb42533bca2456bc8"
	damaged := map[string]string{
		sott[:100]: "Truncated", strings.ReplaceAll(sott, "+", " "): "PlusAsSpace", url.QueryEscape(sott): "PercentEncoded", "X" + sott[1:]: "Altered", "hello": "Malformed",
	}
	s := tenantShell(t, apiKey, apiSecret)
	s.wantReason("Valid", "inspect", sott, during)
	s.wantReason("Expired", "inspect", sott)
	s.wantReason("NotYetValid", "inspect", sott, "--at=2021-03-19")
	s.piping("\ufeff\""+sott+"\"\r\n").run(0, "Expires at:  2021-03-19T22:18:09Z (in 8m9s)", "inspect", "-", during)
	s.run(1, `"apiKey": "`+apiKey, "inspect", sott, "-o", "json")
	s.wantReason("PlusAsSpace", append([]string{"inspect"}, strings.Split(sott, "+")...)...)
	for token, reason := range damaged {
		s.wantReason(reason, "inspect", token, during)
	}
	tenantShell(t, apiKey, "other").wantReason("WrongSecret", "inspect", sott, during)
	tenantShell(t, "other", apiSecret).wantReason("WrongKey", "inspect", sott, during)
	tenantShell(t, "11111111-2222-4333-8444-555555555555", apiSecret).wantReason("InvertedWindow", "inspect", inverted)

	s = newShell(t)
	damaged[sott] = "Unverified"
	for token, reason := range damaged {
		s.wantReason(reason, "inspect", token)
	}
}

func TestALeadingPlusThatBecameASpaceIsNamed(t *testing.T) {
	minter, _ := loginradius.NewMinter(apiKey, apiSecret)
	token := ""
	for start := time.Unix(1e9, 0); !strings.HasPrefix(token, "+"); start = start.Add(time.Hour) {
		token, _ = minter.Mint(start, start.Add(time.Minute))
	}
	newShell(t).piping(strings.ReplaceAll(token, "+", " ")+"\n").wantReason("PlusAsSpace", "inspect")
	newShell(t).piping(" "+sott+"\n").wantReason("Unverified", "inspect")
}

type endless struct{}

func (endless) Read(p []byte) (int, error) { return len(p), nil }

func TestAnEnvFileIsReadAsPeopleSaveIt(t *testing.T) {
	s, path := tenantShell(t, "ignored", "for-the-file"), filepath.Join(t.TempDir(), ".env")
	save := func(text string) []string {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return append(window, "--env-file", path)
	}
	plain := fmt.Sprintf("LOGINRADIUS_API_KEY=%s\nLOGINRADIUS_API_SECRET=%s", apiKey, apiSecret)
	dressed := fmt.Sprintf("export LOGINRADIUS_API_KEY=\"%s\" # public\r\n# clé\r\n\r\nLOGINRADIUS_API_SECRET = '%s'\r\n", apiKey, apiSecret)
	powerShell, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(dressed)
	bigEndian, _ := unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().String(dressed)
	for _, text := range []string{plain, "\ufeff" + plain, dressed, powerShell, bigEndian, "# cl\xe9\n" + plain} {
		s.run(0, sott, save(text)...)
	}
	s.run(1, "does not set LOGINRADIUS_API_SECRET", save("LOGINRADIUS_API_KEY=a")...)
	s.run(1, "is not UTF-8", save(plain+"\xe9")...)
	s.run(1, "line 2", save(strings.Replace(plain, "SECRET=", `SECRET="`, 1))...)
	s.run(1, "larger than 1 MiB", "generate", "--env-file=/dev/zero")
	shell{t, endless{}}.run(1, "larger than 1 MiB", "inspect")
}

func TestCheckTellsTheCausesApart(t *testing.T) {
	server := standin.NewLoginRadius()
	defer server.Close()
	tenant, check := server.Tenant(apiKey, apiSecret), []string{"check", "--loginradius-api-url", server.URL}
	tenantShell(t, "other", apiSecret).wantReason("WrongKey", check...)
	tenantShell(t, apiKey, "other").wantReason("WrongSecret", check...)
	tenantShell(t, apiKey, tenant.AdditionalSecret).wantReason("AdditionalSecret", check...)
	s := tenantShell(t, apiKey, apiSecret)
	s.wantReason("Valid", check...)
	for skew, says := range map[time.Duration]string{5 * time.Minute: "behind the vendor's", -5 * time.Minute: "ahead of the vendor's"} {
		tenant.Behave(standin.Behaviour{Skew: skew})
		s.wantReason("ClockSkew", check...)
		s.run(1, says, check...)
	}
	tenant.Behave(standin.Behaviour{Fault: standin.Refusal(http.StatusForbidden, 1206)})
	if out := s.run(1, "error 1206", check...); out != "" {
		t.Errorf("a failure printed the result %q", out)
	}
}

func TestCheckReportsWhatItLearntBeforeTheVendorRefused(t *testing.T) {
	server := standin.NewLoginRadius()
	defer server.Close()
	tenant, s := server.Tenant(apiKey, apiSecret), tenantShell(t, apiKey, apiSecret)
	check := []string{"check", "--loginradius-api-url", server.URL}
	for code, says := range map[int]string{1206: "allowed addresses", 1207: "--sign-requests", 909: "support", 1143: "grant it"} {
		tenant.Behave(standin.Behaviour{GenerateFault: standin.Refusal(http.StatusForbidden, code)})
		var got checked
		out := s.run(1, says, append(check, "-o", "json")...)
		if json.Unmarshal([]byte(out), &got) != nil || got.KeyAccepted == nil || got.ClockOffset == nil || got.SecretAccepted != nil || got.Valid != nil || got.Reason != "Unverified" {
			t.Errorf("%d: got %s", code, out)
		}
	}
	tenant.Behave(standin.Behaviour{RequireSigning: true, Region: "eu"})
	s.run(1, "--region", check...)
	check = append(check, "--region=eu", "--sign-requests")
	s.wantReason("Valid", check...)
	tenantShell(t, apiKey, "other").wantReason("WrongSecret", check...)
	tenantShell(t, apiKey, "${SECRET}").run(1, "LOGINRADIUS_API_SECRET is a variable that was never expanded", check...)
}

func TestAnApplicationsKeyIsReadFromAnEnvFileAsPeopleSaveIt(t *testing.T) {
	key, text := standin.NewKey(4096)
	server := standin.NewVonage(apiKey, &key.PublicKey)
	defer server.Close()
	s, path := newShell(t), filepath.Join(t.TempDir(), ".env")
	wide := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder()
	for _, value := range []string{text, `"` + text + `"`, "'\n" + text + "'", `"` + strings.ReplaceAll(text, "\n", `\n`) + `"`, strings.ReplaceAll(text, "\n", " ")} {
		saved, _ := wide.String(strings.ReplaceAll("OPENTOK_API_SECRET="+value+"\nOPENTOK_API_KEY="+apiKey, "\n", "\r\n"))
		if err := os.WriteFile(path, []byte(saved), 0o600); err != nil {
			t.Fatal(err)
		}
		session := s.run(0, "", "opentok", "session", "--env-file", path, "--opentok-api-url", server.URL)
		token := s.run(0, "", "opentok", "generate", "--env-file", path, "--session-id", session)
		s.wantReason("Valid", "opentok", "inspect", token, "--env-file", path)
		s.wantReason("Unverified", "opentok", "inspect", token)
		s.run(2, "no T1 tokens", "opentok", "generate", "--env-file", path, "--session-id", session, "--format=T1")
	}
	s.run(2, "IPv4", "opentok", "session", "--env-file", path, "--opentok-api-url", server.URL, "--location=2001:db8::1")
	newShell(t, "OPENTOK_API_KEY", apiKey, "OPENTOK_API_SECRET", apiSecret).run(1, "not a private key", "opentok", "generate", "--session-id=x")

	// In a Secret it may be in UTF-16 as well, and then has over 4 KiB.
	stored, _ := wide.Bytes([]byte(text))
	if value, err := credentials.Clean(stored); err != nil || value.Reveal() != strings.Join(strings.Fields(text), " ") {
		t.Errorf("got %v", err)
	}
}

func TestOpenTok(t *testing.T) {
	server := standin.NewOpenTok("12345678", apiSecret)
	defer server.Close()
	project := func(secret string) shell {
		return newShell(t, "OPENTOK_API_KEY", "12345678", "OPENTOK_API_SECRET", secret)
	}
	session := project(apiSecret).run(0, "", "opentok", "session", "--opentok-api-url", server.URL, "--media-mode=routed")
	if session != standin.SessionID("12345678", "archiveMode=manual&p2p.preference=disabled")+"\n" {
		t.Errorf("the session is %q", session)
	}
	project("other").run(1, "HTTP 403", "opentok", "session", "--opentok-api-url", server.URL)
	project(apiSecret).run(1, "another project", "opentok", "generate", "--session-id", standin.SessionID("1", "theirs"))
	project(apiSecret).run(2, "720h", "opentok", "generate", "--session-id", session, "--validity=721h")
	for _, format := range []string{"jwt", "T1"} {
		token := project(apiSecret).run(0, "", "opentok", "generate", "--session-id", session, "--format", format, "--role=moderator", "--connection-data=a\x1b[2J")
		project(apiSecret).piping(token).run(0, "moderator\nConnection data:  \"a\\x1b[2J\"", "opentok", "inspect")
		project("other").wantReason("WrongSecret", "opentok", "inspect", token)
		newShell(t).wantReason("Unverified", "opentok", "inspect", token)
		newShell(t).wantReason("Expired", "opentok", "inspect", token, "--at=2999-01-01")
	}
}

func TestLoginHint(t *testing.T) {
	s := newShell(t, "ORANGE_CLIENT_SECRET", apiSecret)
	var hint string
	for _, args := range []string{"+33 6 12 34 56 78", "0033612345678 -o url"} {
		hint = s.run(0, "", strings.Fields("login-hint generate --at 2026-01-01 "+args)...)
		s.piping(hint).run(0, "\"33612345678\",\n  \"issuedAt\": \"2026-01-01T00:00:00Z\"", "login-hint", "inspect", "-o", "json")
	}
	s.run(2, "no country code", "login-hint", "generate", "06 12 34 56 78")
	newShell(t, "ORANGE_CLIENT_SECRET", "other").wantReason("WrongSecret", "login-hint", "inspect", hint)
	newShell(t).wantReason("Unverified", "login-hint", "inspect", hint)
}

func TestSoFurry(t *testing.T) {
	server := standin.NewSoFurry("me", apiSecret, 1, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = fmt.Fprintf(w, `{"messageType":%s,"text":%q}`, r.URL.Query().Get("type"), r.Method+r.PostFormValue("text"))
	}))
	defer server.Close()
	s := newShell(t, "SOFURRY_PASSWORD", apiSecret)
	s.run(0, sofurry.Hash(apiSecret, "s", "p", 7)+"\n", "sofurry", "hash", "--salt=s", "--padding=p", "--sequence=7")
	s.run(0, `"GET"`, "sofurry", "request", "--user=me", server.URL+"?type=1")
	s.run(0, `"POSTa&b=c d"`, "sofurry", "request", "--user=me", server.URL+"?type=1", "-d", "text=a&b=c d")
	s.run(1, "is an error", "sofurry", "request", "--user=me", server.URL+"?type=5")
	s.run(1, "five times", "sofurry", "request", "--user=other", server.URL)
	s.run(2, "not a URL", "sofurry", "request", "--user=me", "site.test/api")
}

func FuzzParseTime(f *testing.F) {
	f.Add("2021/3/19 22:8:9")
	f.Add("2021-03-20T03:38:09.5+05:30")
	f.Fuzz(func(t *testing.T, text string) {
		parsed, err := parseTime(text)
		if err != nil || parsed.Year() < 0 || parsed.Year() > 9999 {
			return
		}
		if again, err := parseTime(parsed.Format(time.RFC3339Nano)); err != nil || !again.Equal(parsed) {
			t.Errorf("%q gives %v, and then %v, %v", text, parsed, again, err)
		}
	})
}

func TestInspectReadsASecretsValueOrSaysWhatItWasGiven(t *testing.T) {
	s := tenantShell(t, apiKey, apiSecret)
	encode := func(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) }
	encoded := encode(sott)
	wrapped := encoded[:76] + "\n" + encoded[76:]
	for _, text := range []string{encoded, "'" + encoded + "'", encode(sott + "\n"), wrapped} {
		s.piping(text).wantReason("Valid", "inspect", during)
		s.piping(text).run(0, "still in base64", "inspect", during)
	}
	s.wantReason("Truncated", "inspect", encode(sott[:100]))
	s.wantReason("Truncated", "inspect", sott[:64])

	for _, command := range [][]string{{"inspect"}, {"opentok", "inspect"}} {
		for text, says := range map[string]string{
			"signup":                 "looks like the name",
			"signupforthewebshop":    "looks like the name",
			"secret/signup-sott":     "looks like the name",
			"SottToken/signup":       "looks like the name",
			apiSecret:                "looks like the name",
			`{"kind": "Secret"}`:     "a whole object",
			"apiVersion: v1\ndata: ": "a whole object",
		} {
			s.wantReason("Malformed", append(command, text)...)
			s.run(1, says, append(command, text)...)
		}
	}
}
