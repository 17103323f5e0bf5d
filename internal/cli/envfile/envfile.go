// Package envfile finds variables in a dotenv file, as people save one.
//
// The dotenv libraries expand $NAME and quote bad lines in their errors. The
// first would change a secret without a word, and the second would print one.
package envfile

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

var (
	lineBreak  = regexp.MustCompile(`\r\n|\r|\n`)
	assignment = regexp.MustCompile(`^[\s\p{Z}\p{Cf}]*(?:(?i:export|set)\s+|(?i:\$env:))?([\w.-]+)[\s\p{Z}]*=(.*)$`)
	comment    = regexp.MustCompile(`\s#.*$`)
	// quoted matches a value up to its closing quote, and afterQuoted what may follow that.
	quoted      = regexp.MustCompile(`(?s)^(?:"((?:[^"\\]|\\.)*)"|'([^']*)')`)
	afterQuoted = regexp.MustCompile(`^[\s\p{Z}]*;?[\s\p{Z}]*(#.*)?$`)
	escape      = regexp.MustCompile("\\\\([\"\\\\$`])")
)

// Lookup returns the value that the text last gives a name. Only that name's
// lines must be well formed. An error never quotes the text.
func Lookup(text, name string) (value string, found bool, err error) {
	lines := lineBreak.Split(text, -1)
	for i := 0; i < len(lines); i++ {
		match := assignment.FindStringSubmatch(lines[i])
		switch {
		case match == nil:
		case match[1] != name:
			i += continuation(match[2], lines[i+1:])
		default:
			more := restOfKey(match[2], lines[i+1:])
			if value, err = parseValue(strings.Join(append(match[2:3:3], lines[i+1:i+1+more]...), " ")); err != nil {
				return "", false, fmt.Errorf("line %d: the value of %s %w", i+1, name, err)
			}
			found, i = true, i+more
		}
	}
	return value, found, nil
}

func parseValue(raw string) (string, error) {
	value := strings.TrimSpace(raw)
	if opening(value) == "" {
		return strings.TrimSpace(comment.ReplaceAllString(raw, "")), nil
	}
	match := quoted.FindStringSubmatch(value)
	switch {
	case match == nil:
		return "", errors.New("has no closing quote; keep it on one line, unless it is a whole PEM key")
	case !afterQuoted.MatchString(value[len(match[0]):]):
		return "", errors.New("goes on after its closing quote; put all of it in one pair of quotes")
	}
	return escape.ReplaceAllString(match[1], "$1") + match[2], nil
}

// maxContinuation is above the lines of a certificate chain, and keeps the work linear.
const maxContinuation = 200

// restOfKey counts the further lines of a PEM key, quoted or not. Its line breaks become spaces.
func restOfKey(raw string, following []string) int {
	value := strings.TrimSpace(raw)
	following = following[:min(len(following), maxContinuation)]
	opensAlone := len(value) == 1 && opening(value) != "" && len(following) > 0 && strings.Contains(following[0], "-----BEGIN")
	if !opensAlone && (!strings.Contains(value, "-----BEGIN") || strings.Contains(value, "-----END")) {
		return 0
	}
	if opening(value) != "" {
		return continuation(raw, following)
	}
	return slices.IndexFunc(following, func(line string) bool { return strings.Contains(line, "-----END") }) + 1
}

// continuation counts the further lines of a quoted value, such as a PEM key's.
func continuation(raw string, following []string) int {
	value := strings.TrimSpace(raw)
	quote := opening(value)
	if quote == "" || quoted.MatchString(value) {
		return 0
	}
	for i, line := range following[:min(len(following), maxContinuation)] {
		if strings.Contains(line, quote) {
			// A line with two quotes is a variable of its own, after a quote that was never closed.
			return (i + 1) * (strings.Count(line, quote) % 2)
		}
	}
	return 0
}

func opening(value string) string {
	if strings.HasPrefix(value, `"`) || strings.HasPrefix(value, `'`) {
		return value[:1]
	}
	return ""
}
