// Package redact holds secrets and tokens in a type that cannot be printed by accident.
package redact

import "fmt"

const placeholder = "[redacted]"

// Text is a secret or a token. The zero value is empty.
type Text struct {
	// fmt skips the methods of unexported fields and follows pointers under a
	// wrong verb, but it never looks inside a function.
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

// MarshalText gives JSON, and so structured logs, the placeholder.
func (Text) MarshalText() ([]byte, error) { return []byte(placeholder), nil }
