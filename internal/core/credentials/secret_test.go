package credentials_test

import (
	"encoding/base64"
	"fmt"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
	corev1 "k8s.io/api/core/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
)

const (
	storedKey    = "11111111-2222-4333-8444-555555555555"
	storedSecret = "aaaaaaaa-bbbb-4ccc-8ddd-eeeeeeeeeeee"
)

// readChanged reads a Secret with the right values, after a change to its data.
func readChanged(change func(data map[string][]byte)) credentials.Credentials {
	secret := &corev1.Secret{Data: map[string][]byte{"apiKey": []byte(storedKey), "apiSecret": []byte(storedSecret)}}
	secret.Name = "loginradius"
	change(secret.Data)
	return credentials.FromSecret(secret, v1alpha1.CredentialsKeys{APIKey: "apiKey", APISecret: "apiSecret"})
}

func TestCredentialsAsPeopleStoreThemGiveTheCleanValues(t *testing.T) {
	for name, format := range map[string]string{
		"newline":       "%s\n",
		"crlf":          "%s\r\n",
		"bom":           "\ufeff%s",
		"quotes":        `"%s"`,
		"single-quotes": " '%s'\n",
		"utf-16":        "%s\r\n",
	} {
		got := readChanged(func(data map[string][]byte) {
			for key, value := range data {
				data[key] = fmt.Appendf(nil, format, value)
				if name == "utf-16" {
					data[key], _ = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(data[key])
				}
			}
		})
		if got.APIKey.Reveal() != storedKey || got.APISecret.Reveal() != storedSecret {
			t.Errorf("%s: %v", name, got.Problem)
		}
	}
}

func TestBadCredentialsAreNamed(t *testing.T) {
	for name, c := range map[string]struct{ key, value, says string }{
		"empty":        {"apiSecret", " \n", "is empty; store the value again"},
		"two lines":    {"apiSecret", storedSecret + "\nmore", "line break"},
		"binary":       {"apiSecret", "\x9a\xff" + storedSecret, "not UTF-8"},
		"comment":      {"apiKey", "key # production", `contains "#"; store the API key alone`},
		"base64 twice": {"apiSecret", base64.StdEncoding.EncodeToString([]byte(storedSecret)), "base64 once too often"},
		"whole line":   {"apiSecret", "SECRET=" + storedSecret, "NAME=value"},
		"placeholder":  {"apiKey", "${API_KEY}", "never expanded"},
		"secret twice": {"apiKey", storedSecret, "hold the same value"},
	} {
		got := readChanged(func(data map[string][]byte) { data[c.key] = []byte(c.value) }).Problem
		if got == nil || got.Reason != v1alpha1.ReasonCredentialsInvalid ||
			strings.Contains(got.Message, storedSecret) ||
			!strings.Contains(got.Message, `"loginradius"`) ||
			!strings.Contains(got.Message, c.says) {
			t.Errorf("%s: %v", name, got)
		}
	}
}
