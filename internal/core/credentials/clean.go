package credentials

import (
	"bytes"
	"errors"
	"strings"
	"unicode"
	"unicode/utf8"

	xunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/sott-operator/sott-operator/internal/core/redact"
)

// maxValueSize is far above any vendor's key or secret, also in UTF-16.
const maxValueSize = 4 << 10

// Clean returns the value that someone meant to store. A wrong secret still
// gives a well-formed token, so nothing later would notice a stray newline.
// An error reads on from the value's name and never quotes the value.
func Clean(raw []byte) (redact.Text, error) {
	if len(raw) > maxValueSize {
		return redact.Text{}, errors.New("is longer than 4 KiB")
	}
	text := Trim(Decode(raw))
	switch {
	case strings.ContainsRune(text, utf8.RuneError):
		return redact.Text{}, errors.New("is not UTF-8 or UTF-16 text (under a Secret's data, a value must be in base64)")
	case text == "":
		return redact.Text{}, errors.New("is empty")
	case strings.ContainsAny(text, "\r\n\u0085\u2028\u2029"):
		return redact.Text{}, errors.New("has a line break inside it")
	case strings.ContainsFunc(text, invisible):
		return redact.Text{}, errors.New("has a control or invisible character inside it")
	}
	return redact.New(text), nil
}

// Decode turns UTF-8 or UTF-16, with or without a byte-order mark, into a string.
// What is neither becomes [utf8.RuneError].
func Decode(raw []byte) string {
	fallback := xunicode.UTF8
	// Without a mark, UTF-16 shows in the zero half of an ASCII first character.
	switch bytes.IndexByte(raw, 0) {
	case 0:
		fallback = xunicode.UTF16(xunicode.BigEndian, xunicode.IgnoreBOM)
	case 1:
		fallback = xunicode.UTF16(xunicode.LittleEndian, xunicode.IgnoreBOM)
	}
	decoded, _, err := transform.Bytes(xunicode.BOMOverride(fallback.NewDecoder()), raw)
	if err != nil {
		return string(utf8.RuneError)
	}
	return string(decoded)
}

// Trim takes off surrounding white space and invisible characters, and one pair of quotes.
func Trim(text string) string { return trimSpace(unquote(trimSpace(text))) }

func invisible(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Cf) }

func trimSpace(text string) string {
	return strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) })
}

func unquote(text string) string {
	for _, pair := range [][2]string{{`"`, `"`}, {`'`, `'`}, {"“", "”"}, {"‘", "’"}} {
		if rest, opened := strings.CutPrefix(text, pair[0]); opened {
			if inner, closed := strings.CutSuffix(rest, pair[1]); closed {
				return inner
			}
		}
	}
	return text
}
