package cli

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sott-operator/sott-operator/internal/core/credentials"
)

// maxInputSize is the limit, in bytes, on an env file and on standard input.
const maxInputSize = 1 << 20

// readText reads a file or a stream, and decodes it from UTF-8 or UTF-16. It stops reading as soon as the input
// exceeds maxInputSize, so an endless stream does not hang the command.
func readText(reader io.Reader) (string, error) {
	raw, err := io.ReadAll(io.LimitReader(reader, maxInputSize+1))
	if len(raw) > maxInputSize {
		return "", errors.New("it is larger than 1 MiB; check that it is the right file")
	}
	return credentials.Decode(raw), err
}

// readInput returns the text that a command works on, such as a token, without trimming it. The text comes from the
// arguments, or from standard input if there are none or the first is "-". The noun names the text in an error.
func readInput(command *cobra.Command, args []string, noun string) (string, error) {
	// A shell splits an unquoted text at its spaces, including a space that was a "+" before URL decoding.
	text := strings.Join(args, " ")
	if len(args) == 0 || args[0] == "-" {
		var err error
		text, err = readText(command.InOrStdin())
		if err != nil {
			return "", fmt.Errorf("standard input: %w", err)
		}
	}
	if credentials.Trim(text) == "" {
		return "", usageErrorf("there is no %s; give it as an argument or on standard input", noun)
	}
	return text, nil
}
