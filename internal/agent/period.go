package agent

import (
	"fmt"
	"path/filepath"
	"strings"
	"time"
)

// These keys of a target hold the start and the end of its token's window.
const (
	notBeforeKey = "notBefore"
	expiresAtKey = "expiresAt"
)

// noPeriodLabel labels the generation of a target that has no reserve. Such a target's files are copied unchanged, and
// there is no entry to take a period from.
const noPeriodLabel = "target"

// A period is a span of time that includes from and excludes until.
type period struct{ from, until time.Time }

func (p period) contains(moment time.Time) bool {
	return !moment.Before(p.from) && moment.Before(p.until)
}

// intersect returns the period that is within both periods.
func (p period) intersect(other period) period {
	if other.from.After(p.from) {
		p.from = other.from
	}
	if other.until.Before(p.until) {
		p.until = other.until
	}
	return p
}

// label formats the period for a generation's name, as two Unix times in milliseconds. [Check] reads it from there.
func (p period) label() string {
	return fmt.Sprintf("%d_%d", p.from.UnixMilli(), p.until.UnixMilli())
}

// parseLabel parses the [period.label] at the start of a text. It returns false if there is none.
func parseLabel(text string) (period, bool) {
	var from, until int64
	_, err := fmt.Sscanf(strings.ReplaceAll(text, "_", " "), "%d %d", &from, &until)
	return period{time.UnixMilli(from), time.UnixMilli(until)}, err == nil
}

// parseWindow returns the window that two files describe. It returns false unless both hold an RFC 3339 time.
func parseWindow(notBefore, expiresAt file) (period, bool) {
	from, fromErr := time.Parse(time.RFC3339, string(notBefore.content))
	until, untilErr := time.Parse(time.RFC3339, string(expiresAt.content))
	return period{from, until}, fromErr == nil && untilErr == nil
}

// windowsByFolder returns the window of each folder that has times in the files notBefore and expiresAt, by the
// folder's path. A volume with several targets has one such folder for each.
func windowsByFolder(content files) map[string]period {
	found := map[string]period{}
	for name, expiresAt := range content {
		if filepath.Base(name) != expiresAtKey {
			continue
		}
		parent := filepath.Dir(name)
		window, ok := parseWindow(content[filepath.Join(parent, notBeforeKey)], expiresAt)
		if ok {
			found[parent] = window
		}
	}
	return found
}

// expiresLater reports whether any token in the first set of files expires later than the token in the same folder of
// the second set.
func expiresLater(first, second files) bool {
	counterparts := windowsByFolder(second)
	for parent, window := range windowsByFolder(first) {
		counterpart, present := counterparts[parent]
		if present && window.until.After(counterpart.until) {
			return true
		}
	}
	return false
}
