package credentials_test

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// genuine is a made-up value in the format that LoginRadius issues.
const genuine = "aaaaaaaa-bbbb-4ccc-8ddd-eeeeeeeeeeee"

func inBase64(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) }

// Each error must name the mistake, and must not quote the value.
func TestWrappersAndPlaceholdersAreRefusedByName(t *testing.T) {
	const key = "-----BEGIN PRIVATE KEY-----\nAAAA\n-----END PRIVATE KEY-----\n"
	hex := strings.Repeat("0a", 20)
	for wantPhrase, values := range map[string][]string{
		"base64 once too often": {
			inBase64(genuine), inBase64(genuine + "\n"), inBase64(inBase64(genuine)), inBase64("12345678"),
			inBase64(strings.Repeat("0a", 20)), inBase64(key), inBase64("${NAME}"), inBase64("changeme"),
			inBase64("NAME=" + genuine),
		},
		"NAME=value": {
			"NAME=" + genuine, "export LOGINRADIUS_API_SECRET='x'", "apiSecret = x", "API_SECRET=", "KEY=" + key,
			"A=1\nB=2",
		},
		"never expanded": {
			"${NAME}", "${NAME:-x}", "$API_SECRET", "$apiSecret", "$(cat secret)", "$(NAME)", "%API_SECRET%",
			"$env:SECRET", "#{Secret}#", "__API_SECRET__", "`pass secret`", "${{ secrets.X }}", "{API_SECRET}",
		},
		"never rendered": {"{{ .Values.secret }}", "<%= secret %>", "((api-secret))"},
		"not set": {
			"<no value>", "<nil>", "%!s(<nil>)", "null", "None", "undefined", "[object Object]", "map[]",
			"System.Security.SecureString",
		},
		"still encrypted": {
			"ENC[AES256_GCM,data:abc=,iv:x,tag:y,type:str]", "$ANSIBLE_VAULT;1.1;AES256\n6162",
			"-----BEGIN AGE ENCRYPTED FILE-----\nx\n-----END AGE ENCRYPTED FILE-----",
		},
		"injector": {
			"vault:secret/data/app#key", "ref+vault://app#/key", "op://vault/item/field",
			"<path:secret/data/app#key>", "arn:aws:secretsmanager:eu-west-1:1:secret:x",
			"@Microsoft.KeyVault(SecretUri=x)", "name@azurekeyvault", "projects/p/secrets/s/versions/1",
		},
		"placeholder": {
			"<your-api-secret>", "changeme", "CHANGE_ME", "REPLACE-ME", "TODO", "your_api_secret",
			"YOUR API KEY HERE", "xxxxxxxx-xxxx-xxxx", "********", "...", "[redacted]", "aaaa****eeee",
			"CHANGE_ME_PLEASE", "(sensitive value)",
		},
		"name of a":    {"LOGINRADIUS_API_SECRET"},
		"path":         {"/run/secrets/x", "./private.key", `C:\secret`, "secret.txt"},
		"JSON or YAML": {`{"apiSecret": "x"}`, "apiSecret: x", `"apiSecret":"x",`, `["x"]`, "apiSecret:" + genuine},
		"echo":         {"-n " + genuine},
		"backslash":    {genuine + `\n`},
		"wrapped":      {"b'" + genuine + "'", "Bearer " + genuine},
		"punctuation": {
			genuine + ",", genuine + "%", "{" + genuine + "}", `\"` + genuine + `\"`, `"` + genuine,
			genuine + " # live", hex + " # live", hex + ";", `"` + hex + `",`, "12345678;",
		},
		"two values": {genuine + ":" + genuine, genuine + " " + genuine, "12345678," + hex},
	} {
		for _, value := range values {
			_, err := credentials.Clean([]byte(value + "\n"))
			if !strings.Contains(fmt.Sprint(err), wantPhrase) || strings.Contains(err.Error(), genuine) {
				t.Errorf("%q: got %v, want %q", value, err, wantPhrase)
			}
		}
	}
}

func TestWhatAVendorMayIssueIsTaken(t *testing.T) {
	// These values are from the vendors' test vectors.
	values := []string{
		genuine, "00000000-0000-0000-0000-000000000000", "ABCDEF01-2222-4333-8444-55555555FFFF", "12345678",
		strings.Repeat("k", 39), strings.Repeat("k", 40),
		"0123456789abcdef0123456789abcdef01234567", "bWFkZS11cC1zZWNyZXQ=", strings.Repeat("made-up-", 12),
		"sécrèt-密钥-ß", "clientSecret", "made-up-client-secret", "a b&c=d",
	}
	for _, value := range values {
		if got, err := credentials.Clean([]byte(value)); err != nil || got.Reveal() != value {
			t.Errorf("%q: got %v", value, err)
		}
	}
	for _, password := range []string{"changeme", "pass=word", "null", "<hunter2>", "$ecre7", "pässwörd-密"} {
		if _, err := credentials.CleanPassword([]byte(password)); err != nil {
			t.Errorf("%q: got %v", password, err)
		}
	}
}

func TestRandomValuesInTheUsualEncodingsAreTaken(t *testing.T) {
	encodings := map[string]func([]byte) string{
		"hex":        hex.EncodeToString,
		"base64":     base64.StdEncoding.EncodeToString,
		"URL base64": base64.RawURLEncoding.EncodeToString,
		"UUID": func(b []byte) string {
			return fmt.Sprintf("%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:16])
		},
	}
	count := 20_000
	if testbed.RaceDetector() {
		count = 1_000 // With the race detector, a regular expression is some thirty times slower.
	}
	for name, encode := range encodings {
		t.Run(name, func(t *testing.T) {
			random := rand.NewChaCha8([32]byte{})
			for i := range count {
				raw := make([]byte, 16+i%33)
				_, _ = random.Read(raw)
				value := encode(raw)
				got, err := credentials.Clean([]byte(value))
				if err != nil || got.Reveal() != value {
					t.Errorf("%q: got %v", value, err)
				}
			}
		})
	}
}
