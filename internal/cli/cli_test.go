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
	"slices"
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

// These are the credentials and the token of the first LoginRadius test vector.
const (
	apiKey    = "00000000-0000-0000-0000-000000000000"
	apiSecret = "aaaaaaaa-bbbb-4ccc-8ddd-eeeeeeeeeeee"
	sott      = "RSZ2r+sDFlMJLDV/UqwBN2c2aTkSzBnGUBYip5vEVtLzFScFmgGZHltLEcxk/C4CRu6K6DyviEJq46upX1OWdap2D1qbIc/YJc96UJtkr/8=*715f347becc06dcdfe23cfddf9ea481a" //nolint:lll // Test data.
)

// atValidTime is a flag that checks the vector's token as of a time at which it was valid.
const atValidTime = "--at=2021-03-19T22:10:00Z"

// generateVectorArgs is the command that mints the vector's token.
var generateVectorArgs = []string{"generate", "--start=2021-03-19T22:08:09Z", "--end=2021-03-19T22:18:09Z"}

// A shell runs sott commands for a test, in this process.
type shell struct {
	*testing.T
	stdin io.Reader
}

// newShell clears every environment variable that sott reads, and then sets the given pairs of a name and a value.
// The environment belongs to the process, so a later call also changes it for the shells that were made earlier.
func newShell(t *testing.T, namesAndValues ...string) shell {
	otherFields := []credentialField{orangeSecretField, soFurryPasswordField}
	for _, field := range slices.Concat(loginRadiusFields, openTokFields, otherFields) {
		t.Setenv(field.envVar, "")
	}
	t.Setenv("KUBECONFIG", filepath.Join(t.TempDir(), "none"))
	t.Setenv("KUBERNETES_SERVICE_HOST", "")
	for i := 0; i < len(namesAndValues); i += 2 {
		t.Setenv(namesAndValues[i], namesAndValues[i+1])
	}
	return shell{t, strings.NewReader("")}
}

func newLoginRadiusShell(t *testing.T, key, secret string) shell {
	return newShell(t, "LOGINRADIUS_API_KEY", key, "LOGINRADIUS_API_SECRET", secret)
}

func (s shell) withStdin(text string) shell { return shell{s.T, strings.NewReader(text)} }

// run runs a command and returns its standard output. It checks the exit status, and that wantText is on standard
// output or standard error. It also checks that the API secret is never printed, and that bad usage prints no result.
func (s shell) run(wantStatus int, wantText string, args ...string) string {
	s.Helper()
	var stdout, stderr strings.Builder
	status := Run(append([]string{"sott"}, args...), s.stdin, &stdout, &stderr)
	printed := stdout.String() + stderr.String()
	leaksSecret := strings.Contains(printed, apiSecret)
	hasResultOnBadUsage := wantStatus == 2 && stdout.Len() > 0
	if status != wantStatus || !strings.Contains(printed, wantText) || leaksSecret || hasResultOnBadUsage {
		s.Errorf("%.200q: status %d, want %d and %q:\n%s", args, status, wantStatus, wantText, printed)
	}
	return stdout.String()
}

// wantReason runs a command with JSON output, and checks its verdict's reason and the exit status that goes with it.
func (s shell) wantReason(reason string, args ...string) {
	s.Helper()
	wantStatus := 1
	if reason == "Valid" {
		wantStatus = 0
	}
	out := s.run(wantStatus, "", append(args, "-o", "json")...)
	var got verdict
	err := json.Unmarshal([]byte(out), &got)
	if err != nil || got.Reason != reason || got.isPositive() != (wantStatus == 0) {
		s.Errorf("%.200q: want %s, got %s", args, reason, out)
	}
}

func TestGenerateTakesEachSpellingOfADate(t *testing.T) {
	s := newLoginRadiusShell(t, apiKey, " "+apiSecret+"\r\n")
	for _, start := range []string{
		"2021-03-19T22:08:09Z",
		"2021-03-20T03:38:09.5+05:30",
		"2021/03/19 22:08:09",
		"2021-03-19 22:08:09",
		"2021/3/19 22:8:9",
	} {
		if got := s.run(0, "already expired", "generate", "--start", start, generateVectorArgs[2]); got != sott+"\n" {
			t.Errorf("%s gives %q", start, got)
		}
	}
	s.run(0, url.QueryEscape(sott), append(generateVectorArgs, "-o", "url")...)
	s.run(0, `"expiresAt": "2031-01-02T00:00:00Z"`, "generate", "--start=2031-01-01", "--end=2031-01-02", "-o", "json")
	for date, wantText := range map[string]string{
		"01/02/2026":          "ambiguous",
		"1.2.26":              "ambiguous",
		"2026-01-02T10:00:00": "ambiguous",
		"2026-02-30":          "not a date",
	} {
		s.run(2, wantText, "generate", "--start", date, "--end=2031-01-01")
	}
}

func TestGenerateDefaultsToTenMinutesAndBackdatesByOne(t *testing.T) {
	minter, _ := loginradius.NewMinter(apiKey, apiSecret)
	out := newLoginRadiusShell(t, apiKey, apiSecret).run(0, "", "generate")
	claims, err := minter.Verify(strings.TrimSuffix(out, "\n"), time.Now().Add(-30*time.Second))
	if err != nil || claims.ExpiresAt.Sub(claims.NotBefore) != 11*time.Minute {
		t.Errorf("got %+v, %v", claims, err)
	}
}

func TestBadUsageIsStatus2AndEchoesNoArgument(t *testing.T) {
	s := newLoginRadiusShell(t, apiKey, apiSecret)
	for args, wantText := range map[string]string{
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
		s.run(2, wantText, strings.Fields(args)...)
	}
	newShell(t).run(2, "set LOGINRADIUS_API_KEY and LOGINRADIUS_API_SECRET", "generate")
	newLoginRadiusShell(t, apiKey, "").run(2, "LOGINRADIUS_API_SECRET is not set", "inspect", sott)
	newLoginRadiusShell(t, apiSecret, apiSecret).run(1, "same as the API key", "generate")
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
	root := newRootCommand(false)
	root.InitDefaultCompletionCmd()
	visit(root, nil)
	s.run(0, "bash completion", "completion", "bash")
	s.run(0, "text\njson\nurl\n", "__complete", "generate", "-o", "")
}

// LoginRadius answers every bad token with error 1049. The inspect command must tell the causes apart.
func TestInspectTellsWhatError1049DoesNot(t *testing.T) {
	// The vendor's Node SDK minted this token in the last minutes of a month, and it ends before it starts.
	const inverted = "sQb9k1huQXIEmxhbhh5OWk0cOun8NK6H91zWycBzfRLsAtz6xoQIKt8u7p3clDzW0pcaq7j/VttU/govDVrb+HeWam878M5VKFDrULVnEfk=*c93c3823082e4f1fb42533bca2456bc8" //nolint:lll // Test data.
	damaged := map[string]string{
		sott[:100]:                         "Truncated",
		strings.ReplaceAll(sott, "+", " "): "PlusAsSpace",
		url.QueryEscape(sott):              "PercentEncoded",
		"X" + sott[1:]:                     "Altered",
		"hello":                            "Malformed",
	}
	s := newLoginRadiusShell(t, apiKey, apiSecret)
	s.wantReason("Valid", "inspect", sott, atValidTime)
	s.wantReason("Expired", "inspect", sott)
	s.wantReason("NotYetValid", "inspect", sott, "--at=2021-03-19")
	asSavedOnWindows := "\ufeff\"" + sott + "\"\r\n"
	s.withStdin(asSavedOnWindows).run(0, "Expires at:  2021-03-19T22:18:09Z (in 8m9s)", "inspect", "-", atValidTime)
	s.run(1, `"apiKey": "`+apiKey, "inspect", sott, "-o", "json")
	s.wantReason("PlusAsSpace", append([]string{"inspect"}, strings.Split(sott, "+")...)...)
	for token, reason := range damaged {
		s.wantReason(reason, "inspect", token, atValidTime)
	}
	newLoginRadiusShell(t, apiKey, "other").wantReason("WrongSecret", "inspect", sott, atValidTime)
	newLoginRadiusShell(t, "other", apiSecret).wantReason("WrongKey", "inspect", sott, atValidTime)
	const invertedKey = "11111111-2222-4333-8444-555555555555"
	newLoginRadiusShell(t, invertedKey, apiSecret).wantReason("InvertedWindow", "inspect", inverted)

	// Without credentials, damage is still found, and an intact token is Unverified.
	s = newShell(t)
	damaged[sott] = "Unverified"
	for token, reason := range damaged {
		s.wantReason(reason, "inspect", token)
	}
}

// URL decoding turns a "+" into a space. At the start of a token, that space must not be trimmed as white space.
func TestALeadingPlusThatBecameASpaceIsNamed(t *testing.T) {
	minter, _ := loginradius.NewMinter(apiKey, apiSecret)
	token := ""
	for start := time.Unix(1e9, 0); !strings.HasPrefix(token, "+"); start = start.Add(time.Hour) {
		token, _ = minter.Mint(start, start.Add(time.Minute))
	}
	newShell(t).withStdin(strings.ReplaceAll(token, "+", " ")+"\n").wantReason("PlusAsSpace", "inspect")
	newShell(t).withStdin(" "+sott+"\n").wantReason("Unverified", "inspect")
}

// An endlessReader never reaches the end of its input.
type endlessReader struct{}

func (endlessReader) Read(p []byte) (int, error) { return len(p), nil }

func TestAnEnvFileIsReadAsPeopleSaveIt(t *testing.T) {
	// The values in the environment must be ignored in favour of the file.
	s := newLoginRadiusShell(t, "ignored", "for-the-file")
	path := filepath.Join(t.TempDir(), ".env")
	saveEnvFile := func(text string) []string {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return append(generateVectorArgs, "--env-file", path)
	}
	plain := fmt.Sprintf("LOGINRADIUS_API_KEY=%s\nLOGINRADIUS_API_SECRET=%s", apiKey, apiSecret)
	decorated := fmt.Sprintf(
		"export LOGINRADIUS_API_KEY=\"%s\" # public\r\n# clé\r\n\r\nLOGINRADIUS_API_SECRET = '%s'\r\n",
		apiKey, apiSecret)
	powerShell, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(decorated)
	bigEndian, _ := unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().String(decorated)
	for _, text := range []string{plain, "\ufeff" + plain, decorated, powerShell, bigEndian, "# cl\xe9\n" + plain} {
		s.run(0, sott, saveEnvFile(text)...)
	}
	s.run(1, "does not set LOGINRADIUS_API_SECRET", saveEnvFile("LOGINRADIUS_API_KEY=a")...)
	s.run(1, "is not UTF-8", saveEnvFile(plain+"\xe9")...)
	s.run(1, "line 2", saveEnvFile(strings.Replace(plain, "SECRET=", `SECRET="`, 1))...)
	s.run(1, "larger than 1 MiB", "generate", "--env-file=/dev/zero")
	shell{t, endlessReader{}}.run(1, "larger than 1 MiB", "inspect")
}

func TestCheckTellsTheCausesApart(t *testing.T) {
	server := standin.NewLoginRadius()
	defer server.Close()
	tenant := server.AddTenant(apiKey, apiSecret)
	check := []string{"check", "--loginradius-api-url", server.URL}
	newLoginRadiusShell(t, "other", apiSecret).wantReason("WrongKey", check...)
	newLoginRadiusShell(t, apiKey, "other").wantReason("WrongSecret", check...)
	newLoginRadiusShell(t, apiKey, tenant.AdditionalSecret).wantReason("AdditionalSecret", check...)
	s := newLoginRadiusShell(t, apiKey, apiSecret)
	s.wantReason("Valid", check...)
	for skew, wantText := range map[time.Duration]string{
		5 * time.Minute:  "behind the vendor's",
		-5 * time.Minute: "ahead of the vendor's",
	} {
		tenant.Behave(standin.Behaviour{Skew: skew})
		s.wantReason("ClockSkew", check...)
		s.run(1, wantText, check...)
	}
	tenant.Behave(standin.Behaviour{Fault: standin.Refusal(http.StatusForbidden, 1206)})
	if out := s.run(1, "error 1206", check...); out != "" {
		t.Errorf("a failure printed the result %q", out)
	}
}

func TestCheckReportsWhatItLearntBeforeTheVendorRefused(t *testing.T) {
	server := standin.NewLoginRadius()
	defer server.Close()
	tenant := server.AddTenant(apiKey, apiSecret)
	s := newLoginRadiusShell(t, apiKey, apiSecret)
	check := []string{"check", "--loginradius-api-url", server.URL}
	for code, wantText := range map[int]string{
		1206: "allowed addresses",
		1207: "--sign-requests",
		909:  "support",
		1143: "grant it",
	} {
		tenant.Behave(standin.Behaviour{GenerateFault: standin.Refusal(http.StatusForbidden, code)})
		var got checkResult
		out := s.run(1, wantText, append(check, "-o", "json")...)
		err := json.Unmarshal([]byte(out), &got)
		knowsKeyAndClock := got.KeyAccepted != nil && got.ClockOffset != nil
		secretIsUnverified := got.SecretAccepted == nil && got.Valid == nil && got.Reason == "Unverified"
		if err != nil || !knowsKeyAndClock || !secretIsUnverified {
			t.Errorf("%d: got %s", code, out)
		}
	}
	tenant.Behave(standin.Behaviour{RequireSigning: true, Region: "eu"})
	s.run(1, "--region", check...)
	check = append(check, "--region=eu", "--sign-requests")
	s.wantReason("Valid", check...)
	newLoginRadiusShell(t, apiKey, "other").wantReason("WrongSecret", check...)
	newLoginRadiusShell(t, apiKey, "${SECRET}").
		run(1, "LOGINRADIUS_API_SECRET is a variable that was never expanded", check...)
}

// A Vonage application signs with a private key in PEM, which spans many lines and can be saved in several ways.
func TestAnApplicationsKeyIsReadFromAnEnvFileAsPeopleSaveIt(t *testing.T) {
	key, text := standin.NewKey(4096)
	server := standin.NewVonage(apiKey, &key.PublicKey)
	defer server.Close()
	s := newShell(t)
	path := filepath.Join(t.TempDir(), ".env")
	utf16Encoder := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder()
	for _, value := range []string{
		text,
		`"` + text + `"`,
		"'\n" + text + "'",
		`"` + strings.ReplaceAll(text, "\n", `\n`) + `"`,
		strings.ReplaceAll(text, "\n", " "),
	} {
		content := "OPENTOK_API_SECRET=" + value + "\nOPENTOK_API_KEY=" + apiKey
		saved, _ := utf16Encoder.String(strings.ReplaceAll(content, "\n", "\r\n"))
		if err := os.WriteFile(path, []byte(saved), 0o600); err != nil {
			t.Fatal(err)
		}
		session := s.run(0, "", "opentok", "session", "--env-file", path, "--opentok-api-url", server.URL)
		token := s.run(0, "", "opentok", "generate", "--env-file", path, "--session-id", session)
		s.wantReason("Valid", "opentok", "inspect", token, "--env-file", path)
		s.wantReason("Unverified", "opentok", "inspect", token)
		s.run(2, "no T1 tokens", "opentok", "generate", "--env-file", path, "--session-id", session, "--format=T1")
	}
	s.run(2, "IPv4", "opentok", "session", "--env-file", path, "--opentok-api-url", server.URL,
		"--location=2001:db8::1")
	newShell(t, "OPENTOK_API_KEY", apiKey, "OPENTOK_API_SECRET", apiSecret).
		run(1, "not a private key", "opentok", "generate", "--session-id=x")

	// The key in a Secret may be in UTF-16 too, which makes it larger than 4 KiB.
	stored, _ := utf16Encoder.Bytes([]byte(text))
	value, err := credentials.Clean(stored)
	if err != nil || value.Reveal() != strings.Join(strings.Fields(text), " ") {
		t.Errorf("got %v", err)
	}
}

func TestOpenTok(t *testing.T) {
	server := standin.NewOpenTok("12345678", apiSecret)
	defer server.Close()
	projectShell := func(secret string) shell {
		return newShell(t, "OPENTOK_API_KEY", "12345678", "OPENTOK_API_SECRET", secret)
	}
	session := projectShell(apiSecret).
		run(0, "", "opentok", "session", "--opentok-api-url", server.URL, "--media-mode=routed")
	if session != standin.SessionID("12345678", "archiveMode=manual&p2p.preference=disabled")+"\n" {
		t.Errorf("the session is %q", session)
	}
	projectShell("other").run(1, "HTTP 403", "opentok", "session", "--opentok-api-url", server.URL)
	projectShell(apiSecret).
		run(1, "another project", "opentok", "generate", "--session-id", standin.SessionID("1", "theirs"))
	projectShell(apiSecret).run(2, "720h", "opentok", "generate", "--session-id", session, "--validity=721h")
	for _, format := range []string{"jwt", "T1"} {
		token := projectShell(apiSecret).run(0, "", "opentok", "generate", "--session-id", session,
			"--format", format, "--role=moderator", "--connection-data=a\x1b[2J")
		projectShell(apiSecret).withStdin(token).
			run(0, "moderator\nConnection data:  \"a\\x1b[2J\"", "opentok", "inspect")
		projectShell("other").wantReason("WrongSecret", "opentok", "inspect", token)
		newShell(t).wantReason("Unverified", "opentok", "inspect", token)
		newShell(t).wantReason("Expired", "opentok", "inspect", token, "--at=2999-01-01")
	}
}

func TestLoginHint(t *testing.T) {
	s := newShell(t, "ORANGE_CLIENT_SECRET", apiSecret)
	var hint string
	for _, args := range []string{"+33 6 12 34 56 78", "0033612345678 -o url"} {
		hint = s.run(0, "", strings.Fields("login-hint generate --at 2026-01-01 "+args)...)
		s.withStdin(hint).
			run(0, "\"33612345678\",\n  \"issuedAt\": \"2026-01-01T00:00:00Z\"", "login-hint", "inspect", "-o", "json")
	}
	s.run(2, "no country code", "login-hint", "generate", "06 12 34 56 78")
	newShell(t, "ORANGE_CLIENT_SECRET", "other").wantReason("WrongSecret", "login-hint", "inspect", hint)
	newShell(t).wantReason("Unverified", "login-hint", "inspect", hint)
}

func TestSoFurry(t *testing.T) {
	echo := func(w http.ResponseWriter, r *http.Request) {
		const format = `{"messageType":%s,"text":%q}`
		_, _ = fmt.Fprintf(w, format, r.URL.Query().Get("type"), r.Method+r.PostFormValue("text"))
	}
	server := standin.NewSoFurry("me", apiSecret, 1, http.HandlerFunc(echo))
	defer server.Close()
	s := newShell(t, "SOFURRY_PASSWORD", apiSecret)
	s.run(0, sofurry.Hash(apiSecret, "s", "p", 7)+"\n", "sofurry", "hash", "--salt=s", "--padding=p", "--sequence=7")
	s.run(0, `"GET"`, "sofurry", "request", "--user=me", server.URL+"?type=1")
	s.run(0, `"POSTa&b=c d"`, "sofurry", "request", "--user=me", server.URL+"?type=1", "-d", "text=a&b=c d")
	s.run(1, "is an error", "sofurry", "request", "--user=me", server.URL+"?type=5")
	s.run(1, "five times", "sofurry", "request", "--user=other", server.URL)
	s.run(2, "not a URL", "sofurry", "request", "--user=me", "site.test/api")
}

// FuzzParseTime checks that any accepted time parses to the same value again after it is written in RFC 3339.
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
	s := newLoginRadiusShell(t, apiKey, apiSecret)
	encode := func(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) }
	encoded := encode(sott)
	wrapped := encoded[:76] + "\n" + encoded[76:]
	for _, text := range []string{encoded, "'" + encoded + "'", encode(sott + "\n"), wrapped} {
		s.withStdin(text).wantReason("Valid", "inspect", atValidTime)
		s.withStdin(text).run(0, "still in base64", "inspect", atValidTime)
	}
	s.wantReason("Truncated", "inspect", encode(sott[:100]))
	s.wantReason("Truncated", "inspect", sott[:64])

	for _, command := range [][]string{{"inspect"}, {"opentok", "inspect"}} {
		for text, wantText := range map[string]string{
			"signup":                 "looks like the name",
			"signupforthewebshop":    "looks like the name",
			"secret/signup-sott":     "looks like the name",
			"SottToken/signup":       "looks like the name",
			apiSecret:                "looks like the name",
			`{"kind": "Secret"}`:     "a whole object",
			"apiVersion: v1\ndata: ": "a whole object",
		} {
			s.wantReason("Malformed", append(command, text)...)
			s.run(1, wantText, append(command, text)...)
		}
	}
}
