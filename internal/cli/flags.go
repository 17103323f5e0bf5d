package cli

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
)

// An enumValue is the value of a flag that accepts one of a fixed list of words, in upper or lower case.
type enumValue struct {
	value   string
	allowed []string
}

// addEnumFlag adds a flag that accepts the allowed words, and offers them for shell completion. The first is the
// default.
func addEnumFlag(command *cobra.Command, name, shorthand, help string, allowed ...string) *enumValue {
	enum := &enumValue{value: allowed[0], allowed: allowed}
	command.Flags().VarP(enum, name, shorthand, help)
	_ = command.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(allowed, cobra.ShellCompDirectiveNoFileComp))
	return enum
}

func (e *enumValue) String() string { return e.value }
func (e *enumValue) Type() string   { return strings.Join(e.allowed, "|") }

func (e *enumValue) Set(value string) error {
	index := slices.IndexFunc(e.allowed, func(allowed string) bool { return strings.EqualFold(allowed, value) })
	if index < 0 {
		return fmt.Errorf("use one of %s", strings.Join(e.allowed, ", "))
	}
	e.value = e.allowed[index]
	return nil
}

// A durationValue is the value of a duration flag. Unlike pflag's own, it rejects negative durations, and its error
// shows how to write a duration.
type durationValue time.Duration

func addDurationFlag(command *cobra.Command, name string, value time.Duration, help string) *time.Duration {
	command.Flags().Var((*durationValue)(&value), name, help)
	return &value
}

func (d *durationValue) String() string { return time.Duration(*d).String() }
func (*durationValue) Type() string     { return "duration" }

func (d *durationValue) Set(text string) error {
	parsed, err := time.ParseDuration(text)
	if err != nil || parsed < 0 {
		return errors.New("use the units h, m and s: write 10m, 1h30m or 24h, not 10 or 1d")
	}
	*d = durationValue(parsed)
	return nil
}

// A timeValue is the value of a flag that takes a point in time. Time is nil if the flag was not given.
type timeValue struct{ *time.Time }

func addTimeFlag(command *cobra.Command, name, help string) *timeValue {
	value := &timeValue{}
	command.Flags().Var(value, name, help+`. Write RFC 3339, or a UTC time like 2026-01-31 or "2026/01/31 15:04:05"`)
	return value
}

// orNow returns the flag's time, or the current time if the flag was not given.
func (t *timeValue) orNow() time.Time {
	if t.Time == nil {
		return time.Now()
	}
	return *t.Time
}

func (*timeValue) Type() string { return "time" }

func (t *timeValue) String() string {
	if t.Time == nil {
		return ""
	}
	return formatTime(*t.Time)
}

func (t *timeValue) Set(text string) error {
	parsed, err := parseTime(text)
	t.Time = &parsed
	return err
}

// timeLayouts are the accepted spellings of a time. Those without a time zone are read as UTC. The last two are the
// spellings that LoginRadius uses.
var timeLayouts = []string{
	time.RFC3339,
	"2006-01-02 15:04:05Z07:00",
	"2006-1-2",
	"2006/1/2",
	"2006-1-2 15:4:5",
	"2006/1/2 15:4:5",
}

// These patterns match two ambiguous spellings, such as 01/02/2026 and 2026-01-02T10:00:00, so that each can get an
// error of its own.
var (
	dateWithYearLast = regexp.MustCompile(`^\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}\b`)
	timeWithoutZone  = regexp.MustCompile(`^\d{4}-\d\d-\d\dT[\d:.]+$`)
)

// parseTime parses a time in any of the timeLayouts, and returns it in UTC.
func parseTime(text string) (time.Time, error) {
	text = strings.ToUpper(strings.TrimSpace(text))
	for _, layout := range timeLayouts {
		if parsed, err := time.Parse(layout, text); err == nil {
			return parsed.UTC(), nil
		}
	}
	switch {
	case dateWithYearLast.MatchString(text):
		return time.Time{}, errors.New("the order of day and month is ambiguous; put the year first, as in 2026-01-31")
	case timeWithoutZone.MatchString(text):
		return time.Time{}, errors.New(
			"the time zone is ambiguous; give seconds and then Z or an offset, as in 2026-01-31T15:04:05Z")
	}
	return time.Time{}, errors.New(
		`it is not a date that exists, written as 2026-01-31T15:04:05Z, 2026-01-31 or "2026/01/31 15:04:05"`)
}
