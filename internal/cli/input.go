package cli

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sott-operator/sott-operator/internal/core/credentials"
)

const maxInputSize = 1 << 20

// readText decodes a file or a stream, and stops at once if it is far too large.
func readText(from io.Reader) (string, error) {
	raw, err := io.ReadAll(io.LimitReader(from, maxInputSize+1))
	if len(raw) > maxInputSize {
		return "", errors.New("it is larger than 1 MiB; check that it is the right file")
	}
	return credentials.Decode(raw), err
}

// subject returns what a command is to work on, untrimmed: its arguments, or standard input for none or "-".
func subject(command *cobra.Command, args []string, what string) (text string, err error) {
	if len(args) > 0 && args[0] != "-" {
		text = strings.Join(args, " ") // A shell splits at spaces, also at one that was a "+".
	} else if text, err = readText(command.InOrStdin()); err != nil {
		return "", fmt.Errorf("standard input: %w", err)
	}
	if credentials.Trim(text) == "" {
		return "", usage("there is no %s; give it as an argument or on standard input", what)
	}
	return text, nil
}
