package credentials_test

import (
	"strings"
	"testing"

	"github.com/sott-operator/sott-operator/internal/core/credentials"
)

func TestValuesAreReadAsTheyWereMeant(t *testing.T) {
	for raw, want := range map[string]string{
		"ab":                             "ab",
		" \tab\r\n\r\n":                  "ab",
		"\u00a0ab\u200b":                 "ab",
		"\ufeffab\n":                     "ab",
		"\xff\xfea\x00b\x00\r\x00\n\x00": "ab",
		"\xfe\xff\x00a\x00b":             "ab",
		"a\x00b\x00":                     "ab",
		"\x00a\x00b":                     "ab",
		"\xff\xfe\"\x00\xe9\x00\"\x00":   "é",
		"\"ab\" \r\n":                    "ab",
		"' ab '":                         "ab",
		"“ab”":                           "ab",
		`""ab""`:                         `"ab"`,
		`"ab'`:                           `"ab'`,
		`"`:                              `"`,
		"sécrèt 密钥#":                     "sécrèt 密钥#",
	} {
		if got, err := credentials.Clean([]byte(raw)); err != nil || got.Reveal() != want {
			t.Errorf("%q: got %q, %v; want %q", raw, got.Reveal(), err, want)
		}
	}
}

func TestGarbledValuesAreRefusedWithTheCause(t *testing.T) {
	for raw, want := range map[string]string{
		"":                        "empty",
		"\ufeff\"\"\r\n":          "empty",
		"a\nb":                    "line break",
		"a\rb":                    "line break",
		"s\xe9cret":               "not UTF-8",
		"\xef\xbb\xbfs\xe9cret":   "not UTF-8",
		"\xff\xfea\x00b":          "not UTF-8",
		"\xff\xfe\x00\xd8a\x00":   "not UTF-8",
		"ab\x00c":                 "control",
		"a\u200bb":                "invisible",
		strings.Repeat("a", 4097): "longer",
	} {
		if _, err := credentials.Clean([]byte(raw)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q: got %v, want %q", raw, err, want)
		}
	}
}

func FuzzClean(f *testing.F) {
	f.Add([]byte("\xff\xfea\x00b\x00\r\x00\n\x00"))
	f.Add([]byte("\"ab\"\n"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		value, err := credentials.Clean(raw)
		got := value.Reveal()
		eitherValueOrError := (err == nil) != (got == "")
		isClean := got == strings.TrimSpace(got) && !strings.ContainsAny(got, "\x00\r\n\ufeff\ufffd")
		if !eitherValueOrError || !isClean {
			t.Errorf("got %q, %v", got, err)
		}
	})
}
