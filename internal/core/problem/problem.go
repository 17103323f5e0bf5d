// Package problem describes why a resource is not Ready. The code that knows the cause of a failure makes a [Problem],
// with a message for the user. The reconciler passes it on unchanged to the Ready condition and to Events.
package problem

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

// maxMessage limits the bytes in a message, which may quote text of any length from a spec or a server.
const maxMessage = 700

// A Problem is a reason for a resource not to be Ready.
type Problem struct {
	// Reason is one of the condition reasons in package v1alpha1.
	Reason string
	// Message names the object at fault and the fix. It never contains a secret or a token.
	Message string
	Remedy  Remedy
	// TokensRefused says that the vendor does not accept the tokens that the targets hold.
	TokensRefused bool
	// Field is the field of the spec that is at fault, such as spec.targets[0], if it is one field.
	Field string
}

// At returns a copy of the problem that is about a field.
func (p *Problem) At(field string) *Problem {
	about := *p
	about.Field = field
	return &about
}

// A Remedy says what has to happen for a problem to go away. It describes the problem, and does not cause a retry:
// the reconciler retries every failed request and every failure to mint, whatever the remedy. Only [Spec] has an
// effect on the resource, which is to set the condition Stalled.
type Remedy int

// These are the remedies. Package targets relies on Change being less than Spec.
const (
	// Change means that a watched object must change, such as the credentials Secret.
	Change Remedy = iota
	// Retry means that trying again later may succeed.
	Retry
	// Spec means that only a change to the resource's spec can help.
	Spec
)

// New returns a problem with a formatted message, which it shortens if necessary.
func New(reason string, remedy Remedy, format string, args ...any) *Problem {
	message := HideSottKeys(fmt.Sprintf(format, args...))
	return &Problem{Reason: reason, Remedy: remedy, Message: Shorten(message, maxMessage)}
}

// Error returns the message, so that a problem can be returned as an error.
func (p *Problem) Error() string { return p.Message }

// Shorten returns a text of at most limit bytes. It cuts out the middle, because a message has its cause at the start
// and its fix at the end.
func Shorten(text string, limit int) string {
	const gap = " [...] "
	if len(text) <= limit {
		return text
	}
	half := (limit - len(gap)) / 2
	return strings.ToValidUTF8(text[:half]+gap+text[len(text)-half:], "")
}

// possibleSecret matches a run of characters that could be a token, plain or URL-encoded, or a Secret's value in
// base64. An admission policy may quote the Secret that it refuses, including values that the operator did not write.
// So it would not be enough to search a message for the operator's own token.
var possibleSecret = regexp.MustCompile(`[A-Za-z0-9+/=*%_-]{32,}`)

// sottKey matches a SOTT key or its beginning. A message can quote one that was put where a name belongs.
var sottKey = regexp.MustCompile(`(?i)` + loginradius.KeyPrefix + `[0-9a-f]+`)

// HideSottKeys redacts each SOTT key in a text.
func HideSottKeys(text string) string { return sottKey.ReplaceAllString(text, "[redacted]") }

// Scrub redacts the parts of a server's message that could be a token or a Secret's value: a SOTT key, and each run of
// 32 or more characters that has a capital letter. It would miss a token in lower case alone, which no kind has.
func Scrub(message string) string {
	message = HideSottKeys(message)
	return possibleSecret.ReplaceAllStringFunc(message, func(run string) string {
		if run == strings.ToLower(run) {
			return run // A run without capital letters is taken to be a name or a path.
		}
		return "[redacted]"
	})
}
