// Package reserve reads reserve.json, the key of a target Secret that holds tokens for the coming windows.
//
// Each token is short, but together they outlast an outage of the operator, the
// API server or kubelet. A reader takes the last entry whose From is not after
// now, or the first if there is none. That is [Reserve.At].
//
// Hand out one token at a time, and never the file.
package reserve

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"sort"
	"time"
)

const (
	// FileName is the key in the Secret, and so the file's name where it is mounted.
	FileName = "reserve.json"
	// Version is the format that this package reads.
	Version = 1
	// MaxTokens bounds a reserve's entries.
	MaxTokens = 2048
	// MaxSize is the most that a Secret can hold.
	MaxSize = 1 << 20

	maxTemplates = 16
)

// A Reserve is the content of the file.
type Reserve struct {
	Version int `json:"v"`
	// Key is the target's key for the token.
	Key string `json:"key"`
	// Fields and Templates are what is needed to render the target's other files.
	Fields    map[string]string `json:"fields,omitempty"`
	Templates map[string]string `json:"templates,omitempty"`
	// Tokens are in order of From.
	Tokens []Entry `json:"tokens"`
}

// An Entry is one token. It prints without the token.
type Entry struct {
	// From is when to start using it, on the cluster's clock.
	From time.Time `json:"from"`
	// NotBefore and ExpiresAt are its window, on the clock that minted it.
	NotBefore time.Time `json:"notBefore"`
	ExpiresAt time.Time `json:"expiresAt"`
	Token     string    `json:"token"`
}

// Format implements [fmt.Formatter].
func (e Entry) Format(f fmt.State, _ rune) {
	_, _ = fmt.Fprintf(f, "a token to use from %s, which ends at %s", e.From.Format(time.RFC3339), e.ExpiresAt.Format(time.RFC3339))
}

var errEntry = errors.New("an entry lacks its token or one of its three RFC 3339 times, or ends before it starts")

// UnmarshalJSON refuses an incomplete entry at once, so that a list of them takes no memory.
func (e *Entry) UnmarshalJSON(data []byte) error {
	type plain Entry
	// The decoder's own error would quote the value.
	if json.Unmarshal(data, (*plain)(e)) != nil || e.Token == "" || e.From.IsZero() || e.NotBefore.IsZero() || !e.ExpiresAt.After(e.NotBefore) {
		return errEntry
	}
	return nil
}

// ReadFile reads the reserve at a path. Call it again now and then, to follow renewals.
func ReadFile(path string) (*Reserve, error) {
	file, err := os.Open(path) //nolint:gosec // The caller's own path.
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return Read(file)
}

// Read takes any input, and stops once that is larger than [MaxSize]. No error holds a token.
func Read(source io.Reader) (*Reserve, error) {
	data, err := io.ReadAll(io.LimitReader(source, MaxSize+1))
	if err != nil {
		return nil, err
	}
	return Parse(data)
}

// Parse is [Read] for a file that is in memory.
func Parse(data []byte) (*Reserve, error) {
	if len(data) > MaxSize {
		return nil, errors.New("the reserve is larger than 1 MiB, which no Secret is; check the path")
	}
	r := &Reserve{}
	err := json.Unmarshal(data, r)
	if r.Version > Version {
		return nil, fmt.Errorf("the reserve has the format %d, and this reader knows %d; upgrade the reader", r.Version, Version)
	}
	if err == nil {
		err = r.check()
	}
	if err != nil {
		return nil, fmt.Errorf("the reserve is damaged: %w; the operator repairs it, unless the file is not a target's", err)
	}
	return r, nil
}

var secretKey = regexp.MustCompile(`^\.?[-\w][-.\w]*$`)

// isKey also keeps a name from leading out of the folder that it is written to.
func isKey(name string) bool {
	return len(name) <= 253 && secretKey.MatchString(name) && name != FileName && name != "notBefore" && name != "expiresAt"
}

func (r *Reserve) check() error {
	switch {
	case r.Version != Version:
		return errors.New(`it lacks "v": 1`)
	case len(r.Tokens) == 0 || len(r.Tokens) > MaxTokens || len(r.Templates) > maxTemplates:
		return fmt.Errorf("it has %d tokens and %d templates", len(r.Tokens), len(r.Templates))
	case !isKey(r.Key):
		return errors.New("its key cannot be a target's")
	}
	for name := range r.Templates {
		if !isKey(name) || name == r.Key {
			return errors.New("a template's name cannot be a target's")
		}
	}
	for i := 1; i < len(r.Tokens); i++ {
		if !r.Tokens[i].From.After(r.Tokens[i-1].From) {
			return errors.New("its entries are out of order")
		}
	}
	return nil
}

// Index returns the place in Tokens of the entry to use now.
func (r *Reserve) Index(now time.Time) int {
	return max(sort.Search(len(r.Tokens), func(i int) bool { return r.Tokens[i].From.After(now) })-1, 0)
}

// At returns the entry to use now. Once the reserve has run out that is the last, which has expired.
func (r *Reserve) At(now time.Time) Entry {
	if len(r.Tokens) == 0 {
		return Entry{}
	}
	return r.Tokens[r.Index(now)]
}
