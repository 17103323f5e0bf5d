package cli

import (
	"encoding/json"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/sott-operator/sott-operator/internal/core/token"
)

// An output is a command's standard output, together with the format that its --output flag selects.
type output struct {
	command *cobra.Command
	format  *enumValue
}

// addOutputFlag adds the --output flag, which accepts text, json and any extra formats.
func addOutputFlag(command *cobra.Command, extraFormats ...string) output {
	formats := append([]string{"text", "json"}, extraFormats...)
	format := addEnumFlag(command, "output", "o", "The format of the result", formats...)
	return output{command: command, format: format}
}

func (o output) hasFormat(format string) bool { return o.format.value == format }

// printResult prints the result as JSON if the format is json. In any other format it prints the text.
func printResult[T any](out output, result T, text string) error {
	if !out.hasFormat("json") {
		_, err := fmt.Fprint(out.command.OutOrStdout(), text)
		return err
	}
	encoder := json.NewEncoder(out.command.OutOrStdout())
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	return encoder.Encode(result)
}

// printVerdict prints a result as [printResult] does, and then returns errNegativeVerdict unless it is positive.
func printVerdict[T any](out output, result T, text string, positive bool) error {
	if err := printResult(out, result, text); err != nil {
		return err
	}
	if !positive {
		return errNegativeVerdict
	}
	return nil
}

// formatToken returns a token as one line of text, which is percent-encoded if the format is url.
func formatToken(out output, token string) string {
	if out.hasFormat("url") {
		token = url.QueryEscape(token)
	}
	return token + "\n"
}

// formatTable returns the rows as aligned columns. Each cell is made [printable].
func formatTable(rows [][]string) string {
	var text strings.Builder
	writer := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = printable(cell)
		}
		_, _ = fmt.Fprintln(writer, strings.Join(cells, "\t"))
	}
	_ = writer.Flush() // Writing to a strings.Builder cannot fail.
	return text.String()
}

// A labelledValue is one line of a result in the text format.
type labelledValue struct{ label, value string }

// formatValues returns an aligned line "label: value" for each value that is not empty.
func formatValues(values []labelledValue) string {
	var rows [][]string
	for _, line := range values {
		if line.value != "" {
			rows = append(rows, []string{line.label + ":", line.value})
		}
	}
	return formatTable(rows)
}

// printable quotes a text if it has characters that are not graphic. A token or a resource may hold any text,
// including escape sequences that a terminal would act on.
func printable(text string) string {
	if strings.ContainsFunc(text, func(r rune) bool { return !strconv.IsGraphic(r) }) {
		return strconv.QuoteToGraphic(text)
	}
	return text
}

// formatTime returns a time in RFC 3339 and UTC, or "" for the zero time.
func formatTime(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339)
}

// formatRelativeTime is [formatTime] followed by the distance from now, as in "(in 8m9s)" or "(5s ago)". A distance of
// more than a century is left out.
func formatRelativeTime(t, now time.Time) string {
	const century = 100 * 365 * 24 * time.Hour
	distance := t.Sub(now).Round(time.Second)
	switch {
	case t.IsZero() || distance.Abs() > century:
		return formatTime(t)
	case distance > 0:
		return fmt.Sprintf("%s (in %v)", formatTime(t), distance)
	default:
		return fmt.Sprintf("%s (%v ago)", formatTime(t), -distance)
	}
}

// formatYesNo returns "yes" or "no", or "" if the answer is unknown.
func formatYesNo(answer *bool) string {
	switch {
	case answer == nil:
		return ""
	case *answer:
		return "yes"
	}
	return "no"
}

// fingerprintOf returns a token's fingerprint, as the operator's log has it.
func fingerprintOf(value string) string { return token.Fingerprint(value) }
