// Package redact holds secrets and tokens in a type that cannot be printed by accident.
// The core packages keep API keys, API secrets, seal keys and tokens in it.
package redact

import "fmt"

const placeholder = "[redacted]"

// Text is a secret or a token. The zero value is empty.
type Text struct {
	// The value is kept in a closure, which fmt never looks into. A string or a pointer would not be safe: fmt does not
	// call Format on a Text in an unexported field, and it follows pointers when it reports a wrong verb.
	reveal func() string
}

// New wraps a value.
func New(value string) Text { return Text{func() string { return value }} }

// Reveal returns the value.
func (t Text) Reveal() string {
	if t.reveal == nil {
		return ""
	}
	return t.reveal()
}

// Format prints a placeholder under every verb.
func (Text) Format(f fmt.State, _ rune) { _, _ = f.Write([]byte(placeholder)) }

// MarshalText returns the placeholder, which therefore also appears in JSON and in structured logs.
func (Text) MarshalText() ([]byte, error) { return []byte(placeholder), nil }
