package agent

import (
	"fmt"
	"path/filepath"
	"strings"
	"time"
)

// The keys in which a target states its token's window.
const (
	notBeforeKey = "notBefore"
	expiresAtKey = "expiresAt"
)

// noPeriodLabel is the label of files that were passed through, with no reserve to give them a period.
const noPeriodLabel = "target"

// A period includes its start, and not its end.
type period struct{ from, until time.Time }

func (p period) contains(moment time.Time) bool {
	return !moment.Before(p.from) && moment.Before(p.until)
}

func (p period) intersect(other period) period {
	if other.from.After(p.from) {
		p.from = other.from
	}
	if other.until.Before(p.until) {
		p.until = other.until
	}
	return p
}

// label spells the period for a generation's name, where [Check] finds it.
func (p period) label() string {
	return fmt.Sprintf("%d_%d", p.from.UnixMilli(), p.until.UnixMilli())
}

// parseLabel returns the period that a text starts with, and whether there is one.
func parseLabel(text string) (period, bool) {
	var from, until int64
	_, err := fmt.Sscanf(strings.ReplaceAll(text, "_", " "), "%d %d", &from, &until)
	return period{time.UnixMilli(from), time.UnixMilli(until)}, err == nil
}

// parseWindow returns the period between the times in two files, and whether both hold one.
func parseWindow(notBefore, expiresAt file) (period, bool) {
	from, fromErr := time.Parse(time.RFC3339, string(notBefore.content))
	until, untilErr := time.Parse(time.RFC3339, string(expiresAt.content))
	return period{from, until}, fromErr == nil && untilErr == nil
}

// windows returns the window that each folder states in the files notBefore and expiresAt, by the folder's path.
func windows(content files) map[string]period {
	found := map[string]period{}
	for name, expiresAt := range content {
		if filepath.Base(name) != expiresAtKey {
			continue
		}
		parent := filepath.Dir(name)
		window, stated := parseWindow(content[filepath.Join(parent, notBeforeKey)], expiresAt)
		if stated {
			found[parent] = window
		}
	}
	return found
}

// endsLater reports whether a token among the first files ends later than its counterpart among the second.
func endsLater(first, second files) bool {
	counterparts := windows(second)
	for parent, window := range windows(first) {
		counterpart, present := counterparts[parent]
		if present && window.until.After(counterpart.until) {
			return true
		}
	}
	return false
}
