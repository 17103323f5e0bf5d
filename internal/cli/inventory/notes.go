package inventory

import (
	"errors"
	"fmt"
	"slices"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
)

// A Note says that something could not be checked, and why.
type Note struct {
	Text string
	// Forbidden is the API resource that the user may not read, if that is the cause.
	Forbidden string
}

// Notes is a list of notes without repeats.
type Notes []Note

// Add adds a note, unless the list has it.
func (n *Notes) Add(note Note) {
	if !slices.Contains(*n, note) {
		*n = append(*n, note)
	}
}

// AddError adds a note on something that could not be read. The format says what.
func (n *Notes) AddError(err error, format string, args ...any) {
	note := Note{Text: fmt.Sprintf(format, args...) + ": " + err.Error()}
	status, isStatus := errors.AsType[*apierrors.StatusError](err)
	if isStatus && apierrors.IsForbidden(err) && status.ErrStatus.Details != nil {
		note.Forbidden = status.ErrStatus.Details.Kind
	}
	n.Add(note)
}

// MarshalText implements [encoding.TextMarshaler], so that a note is a string in JSON.
func (n Note) MarshalText() ([]byte, error) { return []byte(n.Text), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (n *Note) UnmarshalText(text []byte) error {
	n.Text = string(text)
	return nil
}

func (n Note) String() string { return n.Text }
