// Package problem carries a fault from where its cause is known to the Ready condition.
package problem

import (
	"fmt"
	"regexp"
	"strings"
)

// maxMessage bounds one message, whatever a spec or a server put into it.
const maxMessage = 700

// A Problem is a reason for a resource not to be Ready. Its message names the
// object at fault and the fix, and never holds a secret or a token.
type Problem struct {
	Reason  string
	Message string
	Remedy  Remedy
}

// A Remedy says what can end a problem.
type Remedy int

// The remedies.
const (
	// Change is a change to a watched object, which wakes the reconciler by itself.
	Change Remedy = iota
	// Retry is trying again later.
	Retry
	// Spec is a change to the resource's spec, and nothing else.
	Spec
)

// New makes a problem with one of the API's condition reasons.
func New(reason string, remedy Remedy, format string, args ...any) *Problem {
	return &Problem{Reason: reason, Remedy: remedy, Message: Shorten(fmt.Sprintf(format, args...), maxMessage)}
}

// Error lets a problem travel as an error.
func (p *Problem) Error() string { return p.Message }

// Shorten cuts the middle out of a long text: the cause is at its start and the fix at its end.
func Shorten(text string, limit int) string {
	const gap = " [...] "
	if len(text) <= limit {
		return text
	}
	half := (limit - len(gap)) / 2
	return strings.ToValidUTF8(text[:half]+gap+text[len(text)-half:], "")
}

// encoded matches a run that could be a token, or a Secret's value in base64.
// An admission policy may quote what it refuses, in any of these spellings, and
// what it quotes need not be the operator's own.
var encoded = regexp.MustCompile(`[A-Za-z0-9+/=*%_-]{32,}`)

// Scrub takes what could be a secret out of a server's message.
func Scrub(message string) string {
	return encoded.ReplaceAllStringFunc(message, func(run string) string {
		if run == strings.ToLower(run) {
			return run // A name or a path.
		}
		return "[redacted]"
	})
}
