package credentials

import (
	"bytes"
	"errors"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	xunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/sott-operator/sott-operator/internal/core/redact"
)

// maxValueSize is far above any vendor's key or secret, and maxKeySize above a private key of 4096 bits, also in UTF-16.
const maxValueSize, maxKeySize = 4 << 10, 16 << 10

var pemMark = regexp.MustCompile(`-----(BEGIN|END)`)

// Clean returns the key or secret that someone meant to store. A wrong secret still gives a well-formed token, so
// nothing later would notice a stray newline or a placeholder. A PEM key comes out on one line. An error reads on
// from the value's name, says what to do, and never quotes the value.
func Clean(raw []byte) (redact.Text, error) { return clean(raw, true) }

// CleanPassword is [Clean] for a value that a person chose, and that may look like almost anything.
func CleanPassword(raw []byte) (redact.Text, error) { return clean(raw, false) }

func clean(raw []byte, isIssued bool) (redact.Text, error) {
	garbled := func(why string) (redact.Text, error) {
		return redact.Text{}, errors.New(why + "; store the value again, as one line of plain text")
	}
	text := Trim(Decode(raw[:min(len(raw), maxKeySize+2)]))
	isKey := isIssued && pemMark.MatchString(text)
	says := findSlip(text, unresolved)
	if says == "" && isIssued && inBase64(text) {
		says = "is in base64 once too often; put it under the Secret's stringData as it is, or encode it once for data"
	}
	// What is left of a key may look like anything. The vendor's package says what is wrong with it.
	if head := strings.TrimSpace(pemMark.Split(text, 2)[0]); says == "" && isIssued && (!isKey || strings.Contains(text, "-----BEGIN") && head != "") {
		says = findSlip(text, notIssued)
	}
	if isKey {
		text = strings.Join(strings.Fields(text), " ")
	}
	switch {
	case len(raw) > maxKeySize, len(raw) > maxValueSize && !isKey && says == "":
		return garbled("is longer than 4 KiB, or 16 KiB for a private key")
	case strings.ContainsRune(text, utf8.RuneError):
		return garbled("is not UTF-8 or UTF-16 text (under a Secret's data, a value must be in base64)")
	case text == "":
		return garbled("is empty")
	case says != "":
		return redact.Text{}, errors.New(says)
	case strings.ContainsAny(text, "\r\n\u0085\u2028\u2029"):
		return garbled("has a line break inside it")
	case strings.ContainsFunc(text, invisible):
		return garbled("has a control or invisible character inside it")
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
