package orange

import (
	"errors"
	"strings"
	"unicode"
)

// ErrNationalNumber is returned for a phone number that has no country code.
var ErrNationalNumber = errors.New("the number has no country code; write it as +33 6 12 34 56 78, not 06 12 34 56 78")

// ParseNumber returns the digits of an international phone number, starting with the country code.
//
// It accepts numbers as people type them: with the prefix "+" or "00", and with spaces, dots, dashes, brackets or a
// "(0)". A number without a prefix must have at least 11 digits, since a shorter one may be a national number. An error
// never quotes the number.
func ParseNumber(text string) (string, error) {
	// Remove the separators. Pd is every kind of dash, and Cf is the invisible formatting characters.
	text = strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || unicode.In(r, unicode.Pd, unicode.Cf) || r == '.' || r == '/' {
			return -1
		}
		return r
	}, text)
	text = strings.NewReplacer("(0)", "", "(", "", ")", "").Replace(strings.TrimPrefix(text, "tel:"))
	digits, international := strings.CutPrefix(text, "+")
	if !international {
		digits, international = strings.CutPrefix(text, "00")
	}
	switch {
	case digits == "" || strings.Trim(digits, "0123456789") != "":
		return "", errors.New("the number must be digits, such as +33 6 12 34 56 78, with no letters or extension")
	case digits[0] == '0' || !international && len(digits) < 11:
		return "", ErrNationalNumber
	case strings.HasPrefix(digits, "330"):
		// Some countries keep the leading 0 after the country code. France, the vendor's country, does not.
		return "", errors.New("the number keeps its national 0 after the country code; write it as +33 6 12 34 56 78")
	case len(digits) < 7 || len(digits) > 15:
		return "", errors.New("the number must have 7 to 15 digits with its country code")
	}
	return digits, nil
}
