package cli

import (
	"encoding/base64"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/sott-operator/sott-operator/internal/core/credentials"
)

// unwrapBase64 returns the token inside a text that is a Secret's value as the API serves it, and any other text
// as it is. IsToken says whether a text has the form of a token, whole or damaged.
func unwrapBase64(command *cobra.Command, text string, isToken func(string) bool) string {
	// The base64 program breaks its lines.
	decoded, err := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(credentials.Trim(text)), ""))
	inner := strings.TrimRight(string(decoded), "\r\n")
	isBinary := strings.ContainsFunc(inner, func(r rune) bool { return r > unicode.MaxASCII || unicode.IsControl(r) })
	if err != nil || isBinary || !isToken(inner) {
		return text
	}
	command.PrintErrln("The token was still in base64, as a Secret stores it, and has been decoded. " +
		"An app must send the decoded token.")
	return inner
}

// objectName matches NAME and KIND/NAME. A token of any kind has a capital letter within a few characters.
var objectName = regexp.MustCompile(
	`^((?i:secret|sott|opentok)[A-Za-z.]{0,40}/)?[a-z0-9]([-a-z0-9.]{0,251}[a-z0-9])?$`,
)

// A mistakenInput says what a command was given in place of a token. It wraps the error that gives the reason.
type mistakenInput struct {
	malformed error
	message   string
}

func (m mistakenInput) Error() string { return m.message }

func (m mistakenInput) Unwrap() error { return m.malformed }

// explainMistake replaces the fault of a text that is plainly something other than a token. It quotes nothing,
// since an API secret has the form of a name.
func explainMistake(command *cobra.Command, text string, fault, malformed error) error {
	var given string
	switch {
	case fault == nil || errors.Is(fault, errNoCredentials):
		return fault
	case objectName.MatchString(text):
		given = "looks like the name of a resource or a Secret"
	case strings.HasPrefix(text, "{") || strings.HasPrefix(text, "apiVersion:") || strings.HasPrefix(text, "map["):
		given = "is a whole object or file"
	default:
		return fault
	}
	const format = "the text %s, not a token; for a resource, run `%s status NAME`, " +
		"and for its token, `kubectl get secret NAME -o jsonpath='{.data.token}' | %s`"
	return mistakenInput{malformed, fmt.Sprintf(format, given, command.Root().DisplayName(), command.CommandPath())}
}
