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
	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

// unwrapBase64 handles a token that is still in base64, which is how the Kubernetes API serves a Secret's values. If
// the text decodes to something that isToken accepts, it prints a note and returns the decoded token. Otherwise it
// returns the text unchanged.
func unwrapBase64(command *cobra.Command, text string, isToken func(string) bool) string {
	// The base64 program wraps long output into several lines.
	joined := strings.Join(strings.Fields(credentials.Trim(text)), "")
	decoded, err := base64.StdEncoding.DecodeString(joined)
	if err != nil {
		return text
	}
	token := strings.TrimRight(string(decoded), "\r\n")
	isBinary := strings.ContainsFunc(token, func(r rune) bool { return r > unicode.MaxASCII || unicode.IsControl(r) })
	if isBinary || !isToken(token) {
		return text
	}
	command.PrintErrln("The token was still in base64, as a Secret stores it, and has been decoded. " +
		"An app must send the decoded token.")
	return token
}

// objectName matches the NAME or KIND/NAME of a Kubernetes object. It does not match a token, because such a name has
// no capital letters, and every kind of token has one within a few characters.
var objectName = regexp.MustCompile(
	`^((?i:secret|sott|opentok)[A-Za-z.]{0,40}/)?[a-z0-9]([-a-z0-9.]{0,251}[a-z0-9])?$`,
)

// A notATokenError says what a command was given instead of a token. It wraps the vendor package's ErrMalformed, so
// that the verdict's reason is Malformed.
type notATokenError struct {
	errMalformed error
	message      string
}

func (e notATokenError) Error() string { return e.message }

func (e notATokenError) Unwrap() error { return e.errMalformed }

// explainIfNotAToken returns a [notATokenError] in place of tokenErr if the rejected text is clearly an object's name
// or a whole object. Otherwise it returns tokenErr. The message does not quote the text, because an API secret that
// was given by mistake also looks like a name.
func explainIfNotAToken(command *cobra.Command, text string, tokenErr, errMalformed error) error {
	if tokenErr == nil || errors.Is(tokenErr, errNoCredentials) {
		return tokenErr
	}
	var description string
	switch {
	case loginradius.ContainsKey(text):
		const message = "the text is a SOTT key, not a token; keep it secret, and give it as LOGINRADIUS_SOTT_KEY"
		return notATokenError{errMalformed: errMalformed, message: message}
	case objectName.MatchString(text):
		description = "looks like the name of a resource or a Secret"
	case strings.HasPrefix(text, "{") || strings.HasPrefix(text, "apiVersion:") || strings.HasPrefix(text, "map["):
		description = "is a whole object or file"
	default:
		return tokenErr
	}
	const format = "the text %s, not a token; for a resource, run `%s status NAME`, " +
		"and for its token, `kubectl get secret NAME -o jsonpath='{.data.token}' | %s`"
	message := fmt.Sprintf(format, description, command.Root().DisplayName(), command.CommandPath())
	return notATokenError{errMalformed: errMalformed, message: message}
}
