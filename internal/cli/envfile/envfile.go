// Package envfile looks up variables in a dotenv file. Package cli uses it for the flag --env-file. It accepts the
// forms in which people save such files: with quotes, comments, any line ending, and the prefixes of several shells.
//
// The usual dotenv libraries are not used, for two reasons. They expand $NAME, which would silently change a secret.
// They also quote a bad line in their errors, which would print a secret.
package envfile

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

var (
	lineBreak = regexp.MustCompile(`\r\n|\r|\n`)
	// assignment matches a line NAME=VALUE, and captures the name and the raw value. The line may start with white
	// space or invisible characters, and with "export", "set" or PowerShell's "$env:".
	assignment = regexp.MustCompile(`^[\s\p{Z}\p{Cf}]*(?:(?i:export|set)\s+|(?i:\$env:))?([\w.-]+)[\s\p{Z}]*=(.*)$`)
	// trailingComment matches a comment after an unquoted value. A "#" with no space before it is part of the value.
	trailingComment = regexp.MustCompile(`\s#.*$`)
	// quotedValue matches a value up to its closing quote. Group 1 is the text between double quotes, and group 2 is
	// the text between single quotes.
	quotedValue = regexp.MustCompile(`(?s)^(?:"((?:[^"\\]|\\.)*)"|'([^']*)')`)
	// allowedAfterQuote matches what may follow the closing quote: white space, a semicolon and a comment.
	allowedAfterQuote = regexp.MustCompile(`^[\s\p{Z}]*;?[\s\p{Z}]*(#.*)?$`)
	// escapeSequence matches a backslash before one of the characters that a shell escapes between double quotes.
	escapeSequence = regexp.MustCompile("\\\\([\"\\\\$`])")
)

// Lookup returns the value of a variable in the text of a dotenv file. If the variable is set more than once, the last
// value counts. Only the lines that set this variable must be well formed. A value may span several lines only if it is
// a PEM key, whose line breaks are then replaced by spaces. An error never quotes the text.
func Lookup(text, name string) (value string, found bool, err error) {
	lines := lineBreak.Split(text, -1)
	for i := 0; i < len(lines); i++ {
		match := assignment.FindStringSubmatch(lines[i])
		if match == nil {
			continue
		}
		lineName, raw := match[1], match[2]
		following := lines[i+1:]
		if lineName != name {
			// Skip the rest of another variable's value, in which a line may look like an assignment.
			i += countQuotedLines(raw, following)
			continue
		}
		extraLines := countPEMLines(raw, following)
		parts := append([]string{raw}, following[:extraLines]...)
		value, err = parseValue(strings.Join(parts, " "))
		if err != nil {
			return "", false, fmt.Errorf("line %d: the value of %s %w", i+1, name, err)
		}
		found = true
		i += extraLines
	}
	return value, found, nil
}

// parseValue removes the quotes, escapes and comment from the text after the "=". Its errors complete a sentence that
// begins "the value of NAME".
func parseValue(raw string) (string, error) {
	value := strings.TrimSpace(raw)
	if openingQuote(value) == "" {
		return strings.TrimSpace(trailingComment.ReplaceAllString(raw, "")), nil
	}
	match := quotedValue.FindStringSubmatch(value)
	if match == nil {
		return "", errors.New("has no closing quote; keep it on one line, unless it is a whole PEM key")
	}
	afterQuote := value[len(match[0]):]
	if !allowedAfterQuote.MatchString(afterQuote) {
		return "", errors.New("goes on after its closing quote; put all of it in one pair of quotes")
	}
	doubleQuoted, singleQuoted := match[1], match[2] // At least one of them is empty.
	return escapeSequence.ReplaceAllString(doubleQuoted, "$1") + singleQuoted, nil
}

// maxExtraLines limits how far ahead the end of a multi-line value is searched for, so that the time to read a file
// stays linear in its size. It is more than the number of lines in a certificate chain.
const maxExtraLines = 200

// countPEMLines returns how many of the following lines belong to a PEM key, quoted or not, that starts with the raw
// value. It returns 0 if the value is not a PEM key, or if the key ends on the same line.
func countPEMLines(raw string, following []string) int {
	value := strings.TrimSpace(raw)
	following = following[:min(len(following), maxExtraLines)]
	isQuoted := openingQuote(value) != ""
	isLoneQuote := isQuoted && len(value) == 1
	startsOnNextLine := isLoneQuote && len(following) > 0 && strings.Contains(following[0], "-----BEGIN")
	continuesFromThisLine := strings.Contains(value, "-----BEGIN") && !strings.Contains(value, "-----END")
	if !startsOnNextLine && !continuesFromThisLine {
		return 0
	}
	if isQuoted {
		return countQuotedLines(raw, following)
	}
	lastLine := slices.IndexFunc(following, func(line string) bool { return strings.Contains(line, "-----END") })
	return lastLine + 1 // This is 0 if the key has no last line.
}

// countQuotedLines returns how many of the following lines belong to a quoted value that starts with the raw value. It
// returns 0 if the value is not quoted, is closed on the same line, or is never closed.
func countQuotedLines(raw string, following []string) int {
	value := strings.TrimSpace(raw)
	quote := openingQuote(value)
	if quote == "" || quotedValue.MatchString(value) {
		return 0
	}
	for i, line := range following[:min(len(following), maxExtraLines)] {
		quotes := strings.Count(line, quote)
		if quotes == 0 {
			continue
		}
		if quotes%2 == 0 {
			// A line with paired quotes sets another variable, which means that this value was never closed.
			return 0
		}
		return i + 1
	}
	return 0
}

// openingQuote returns the quote character that a value starts with, or "" if it starts with none.
func openingQuote(value string) string {
	if strings.HasPrefix(value, `"`) || strings.HasPrefix(value, `'`) {
		return value[:1]
	}
	return ""
}
