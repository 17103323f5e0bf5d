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

const (
	// maxValueSize is far above the size of any vendor's API key or API secret.
	maxValueSize = 4 << 10
	// maxPrivateKeySize is above the size of a 4096-bit private key in PEM, even in UTF-16.
	maxPrivateKeySize = 16 << 10
)

var pemBoundary = regexp.MustCompile(`-----(BEGIN|END)`)

// Clean returns the API key or API secret that the user meant to store. It decodes UTF-16, trims white space and
// quotes, and puts a PEM private key on one line. It refuses a value that is garbled or is a common mistake, such as a
// placeholder. A wrong secret still gives a well-formed token, so no later step would notice such a mistake.
//
// An error's text continues a sentence that starts with the value's name, as in "is empty; store the value again".
// It never quotes the value.
func Clean(raw []byte) (redact.Text, error) {
	if holdsSottKey(raw) {
		return redact.Text{}, errMisplacedKey
	}
	return clean(raw, true)
}

// CleanPassword is like [Clean], for a value that a person chose. Such a value may look like almost anything, so
// fewer patterns count as mistakes.
func CleanPassword(raw []byte) (redact.Text, error) {
	if holdsSottKey(raw) {
		return redact.Text{}, errMisplacedKey
	}
	return clean(raw, false)
}

func clean(raw []byte, vendorIssued bool) (redact.Text, error) {
	garbled := func(why string) (redact.Text, error) {
		return redact.Text{}, errors.New(why + "; store the value again, as one line of plain text")
	}
	// A longer value is refused below, so there is no need to decode all of it.
	text := Trim(Decode(raw[:min(len(raw), maxPrivateKeySize+2)]))
	isPrivateKey := vendorIssued && pemBoundary.MatchString(text)
	mistakeMessage := describeMistake(text, vendorIssued, isPrivateKey)
	if isPrivateKey {
		text = strings.Join(strings.Fields(text), " ")
	}
	switch {
	case len(raw) > maxPrivateKeySize, len(raw) > maxValueSize && !isPrivateKey && mistakeMessage == "":
		return garbled("is longer than 4 KiB, or 16 KiB for a private key")
	case strings.ContainsRune(text, utf8.RuneError):
		return garbled("is not UTF-8 or UTF-16 text (under a Secret's data, a value must be in base64)")
	case text == "":
		return garbled("is empty")
	case mistakeMessage != "":
		return redact.Text{}, errors.New(mistakeMessage)
	case strings.ContainsAny(text, "\r\n\u0085\u2028\u2029"):
		return garbled("has a line break inside it")
	case strings.ContainsFunc(text, isInvisible):
		return garbled("has a control or invisible character inside it")
	}
	return redact.New(text), nil
}

// describeMistake returns the message for the common mistake that a value shows, or the empty string if it shows none.
func describeMistake(text string, vendorIssued, isPrivateKey bool) string {
	if message := matchMistake(text, toolingMistakes); message != "" {
		return message
	}
	if !vendorIssued {
		return ""
	}
	if hasExtraBase64(text) {
		return "is in base64 once too often; put it under the Secret's stringData as it is, or encode it once for data"
	}
	// A damaged private key could match any pattern, and the vendor's package gives a better error for it. So a key is
	// matched against the patterns only if there is text before it, as in NAME=-----BEGIN.
	if isPrivateKey && !hasTextBeforePEM(text) {
		return ""
	}
	return matchMistake(text, vendorValueMistakes)
}

// hasTextBeforePEM reports whether a value has a BEGIN line, and text before its first BEGIN or END line.
func hasTextBeforePEM(text string) bool {
	before := pemBoundary.Split(text, 2)[0]
	return strings.Contains(text, "-----BEGIN") && strings.TrimSpace(before) != ""
}

// Decode turns UTF-8 or UTF-16, with or without a byte-order mark, into a string.
// Bytes that are not valid in the encoding become [utf8.RuneError].
func Decode(raw []byte) string {
	fallback := xunicode.UTF8
	// Without a byte-order mark, UTF-16 is recognised by the zero byte in its first character, if that is ASCII.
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

// Trim removes surrounding white space and invisible characters, and one pair of quotes.
func Trim(text string) string { return trimSpace(unquote(trimSpace(text))) }

// isInvisible reports whether a rune is a control character or a formatting character, such as a zero-width space.
func isInvisible(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Cf) }

func trimSpace(text string) string {
	return strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) })
}

// unquote removes one pair of matching quotes, straight or curly, from around a text.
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
