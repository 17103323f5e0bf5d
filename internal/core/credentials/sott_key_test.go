package credentials_test

import (
	"encoding/base64"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
)

func TestASottKeyAsPeopleStoreIt(t *testing.T) {
	const (
		secret = "aaaaaaaa-bbbb-4ccc-8ddd-eeeeeeeeeeee"
		digits = "d9a252a7fd17cb2e0dce1b48aed8a2288641e38f14afa9d7c706703b0d771248"
		key    = "sottkey1_" + digits
		works  = ""
	)
	encode := func(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) }
	type data = map[string]string
	for name, c := range map[string]struct {
		data data
		want string
	}{
		"plain":                 {data{"sottKey": key}, works},
		"a newline":             {data{"sottKey": key + "\n"}, works},
		"CRLF and a BOM":        {data{"sottKey": "\ufeff" + key + "\r\n"}, works},
		"quotes":                {data{"sottKey": `"` + key + `"`}, works},
		"upper case":            {data{"sottKey": strings.ToUpper(key)}, works},
		"UTF-16":                {data{"sottKey": strings.Join(strings.Split(key, ""), "\x00") + "\x00"}, works},
		"beside its secret":     {data{"sottKey": key, "apiSecret": secret}, works},
		"beside a blank secret": {data{"sottKey": key, "apiSecret": "\n"}, works},

		"empty":                 {data{"sottKey": ""}, `"sottKey" of Secret "" is empty`},
		"cut short":             {data{"sottKey": key[:50]}, "cut short"},
		"wrapped":               {data{"sottKey": key[:50] + "\n" + key[50:]}, "line break"},
		"without its prefix":    {data{"sottKey": digits}, "lacks the prefix"},
		"encoded twice":         {data{"sottKey": encode(key + "\n")}, "base64 once too often"},
		"the whole line":        {data{"sottKey": "sottKey=" + key}, "a whole line"},
		"the whole output":      {data{"sottKey": "apiKey=a\nsottKey=" + key}, "a whole line"},
		"still encrypted":       {data{"sottKey": "ENC[AES256_GCM,data:abc]"}, "still encrypted"},
		"the secret instead":    {data{"sottKey": secret}, "looks like an API secret"},
		"under another name":    {data{"KEY": key}, `key "KEY" holds a SOTT key`},
		"as a name":             {data{key: ""}, "has no key"},
		"as the secret":         {data{"apiSecret": key}, `"apiSecret" of Secret "" holds a SOTT key`},
		"encoded as the secret": {data{"apiSecret": encode(encode(key))}, "holds a SOTT key"},
		"digits as the secret":  {data{"sottKey": key, "apiSecret": digits}, "holds a SOTT key"},
		"as the API key":        {data{"apiKey": key, "apiSecret": secret}, `"apiKey" of Secret "" holds a SOTT key`},
		"digits as the API key": {data{"apiKey": digits, "sottKey": key}, "holds a SOTT key"},
	} {
		stored := &corev1.Secret{Data: map[string][]byte{"apiKey": []byte("public")}}
		for name, value := range c.data {
			stored.Data[name] = []byte(value)
		}
		got := credentials.FromSecret(stored, v1alpha1.CredentialsKeys{APIKey: "apiKey", APISecret: "apiSecret"})
		switch {
		case got.Problem == nil && (c.want != works || got.SottKey.Reveal() != key):
			t.Errorf("%s: accepted, want %q", name, c.want)
		case got.Problem == nil:
		case c.want == works,
			!strings.Contains(got.Problem.Message, c.want),
			strings.Contains(got.Problem.Message, "d9a2"):
			t.Errorf("%s: got %q, want %q", name, got.Problem.Message, c.want)
		}
	}
}
