// Package reserve reads reserve.json. The operator writes that key into a SottToken's target Secrets when spec.reserve
// is set. The operator, sott-agent and the sott command use this package, and an application can use it to read the
// file itself.
//
// A reserve is a list of tokens that were minted in advance, one for each coming renewal. Each token is valid for only
// a short time, but the list covers hours. So a pod that has the file keeps a valid token while the operator, the API
// server or kubelet is down.
//
// The token to use is in the last entry whose From is not after the current time, or in the first entry if there is no
// such entry. [Reserve.At] applies this rule.
//
// The file is the JSON of a [Reserve], with times in UTC and in whole seconds:
//
//	{"v": 1, "key": "token", "tokens": [{"from": "…", "notBefore": "…", "expiresAt": "…", "token": "…"}]}
//
// One entry follows another after validity minus renewBefore, rounded down to whole seconds, so the chosen token has at
// least renewBefore left. The entries reach at least spec.reserve past the next renewal.
//
// Give a client only the current token, and never the file: whoever has the file has tokens until the reserve ends.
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
	// Version is the version of the file format that this package reads.
	Version = 1
	// MaxTokens is the largest number of entries that a reserve may have.
	MaxTokens = 2048
	// MaxSize is the largest file that this package reads, in bytes. It is the most that a Secret can hold.
	MaxSize = 1 << 20

	maxTemplates = 16
)

// A Reserve is the content of reserve.json.
type Reserve struct {
	// Version is the version of the file format.
	Version int `json:"v"`
	// Key is the key of the target Secret that holds the current token.
	Key string `json:"key"`
	// Fields holds the values that templates can use besides the token and its times, such as APIKey.
	Fields map[string]string `json:"fields,omitempty"`
	// Templates holds the target's templates by key, so that a reader can render them again for each token.
	Templates map[string]string `json:"templates,omitempty"`
	// Tokens holds the entries, sorted by From.
	Tokens []Entry `json:"tokens"`
}

// An Entry is one token of a reserve. Printing an Entry with fmt does not show the token.
type Entry struct {
	// From is when to start using the token, on the cluster's clock.
	From time.Time `json:"from"`
	// NotBefore and ExpiresAt are when the token becomes valid and when it expires. They are on the clock that was used
	// to mint it, which is the vendor's with the issuer ServerTime.
	NotBefore time.Time `json:"notBefore"`
	ExpiresAt time.Time `json:"expiresAt"`
	Token     string    `json:"token"`
}

// Format implements [fmt.Formatter]. It prints when the entry is used and when it expires, but not the token.
func (e Entry) Format(f fmt.State, _ rune) {
	_, _ = fmt.Fprintf(f, "a token to use from %s, which ends at %s",
		e.From.Format(time.RFC3339), e.ExpiresAt.Format(time.RFC3339))
}

var errInvalidEntry = errors.New(
	"an entry lacks its token or one of its three RFC 3339 times, or ends before it starts")

// UnmarshalJSON decodes an entry, and fails if it is incomplete. Failing here stops the decoding at the first bad
// entry, so that a file with a very long list of empty entries does not use up memory.
func (e *Entry) UnmarshalJSON(data []byte) error {
	type withoutMethods Entry // Decoding into this type does not call UnmarshalJSON again.
	if err := json.Unmarshal(data, (*withoutMethods)(e)); err != nil {
		// The decoder's error is dropped, because it could quote a token.
		return errInvalidEntry
	}
	isComplete := e.Token != "" && !e.From.IsZero() && !e.NotBefore.IsZero()
	if !isComplete || !e.ExpiresAt.After(e.NotBefore) {
		return errInvalidEntry
	}
	return nil
}

// ReadFile reads the reserve in the file at path. Each renewal rewrites the file, so call ReadFile again regularly.
func ReadFile(path string) (*Reserve, error) {
	file, err := os.Open(path) //nolint:gosec // Reading the path that the caller chose is this function's purpose.
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return Read(file)
}

// Read reads and validates a reserve. It is safe on untrusted input: it stops with an error after [MaxSize] bytes. No
// error contains a token.
func Read(source io.Reader) (*Reserve, error) {
	data, err := io.ReadAll(io.LimitReader(source, MaxSize+1))
	if err != nil {
		return nil, err
	}
	return Parse(data)
}

// Parse is like [Read], for a file that is already in memory.
func Parse(data []byte) (*Reserve, error) {
	if len(data) > MaxSize {
		return nil, errors.New("the reserve is larger than 1 MiB, which no Secret is; check the path")
	}
	r := &Reserve{}
	err := json.Unmarshal(data, r)
	if r.Version > Version {
		return nil, fmt.Errorf("the reserve has the format %d, and this reader knows %d; upgrade the reader",
			r.Version, Version)
	}
	if err == nil {
		err = r.check()
	}
	if err != nil {
		return nil, fmt.Errorf("the reserve is damaged: %w; "+
			"the operator repairs it, unless the file is not a target's", err)
	}
	return r, nil
}

var secretKey = regexp.MustCompile(`^\.?[-\w][-.\w]*$`)

// isUsableKey reports whether name can be the key of a token or a template: a valid Secret key that the operator does
// not already use. The agent uses these keys as file names, so this also prevents path traversal.
func isUsableKey(name string) bool {
	isSecretKey := len(name) <= 253 && secretKey.MatchString(name)
	isTaken := name == FileName || name == "notBefore" || name == "expiresAt"
	return isSecretKey && !isTaken
}

// check validates a decoded reserve as a whole. [Entry.UnmarshalJSON] has already validated each entry.
func (r *Reserve) check() error {
	switch {
	case r.Version != Version:
		return errors.New(`it lacks "v": 1`)
	case len(r.Tokens) == 0 || len(r.Tokens) > MaxTokens || len(r.Templates) > maxTemplates:
		return fmt.Errorf("it has %d tokens and %d templates", len(r.Tokens), len(r.Templates))
	case !isUsableKey(r.Key):
		return errors.New("its key is not one that a target Secret can use")
	}
	for name := range r.Templates {
		if !isUsableKey(name) || name == r.Key {
			return errors.New("a template's name is not a key that a target Secret can use")
		}
	}
	for i := 1; i < len(r.Tokens); i++ {
		if !r.Tokens[i].From.After(r.Tokens[i-1].From) {
			return errors.New("its entries are out of order")
		}
	}
	return nil
}

// Index returns the index in Tokens of the entry to use at the time now.
func (r *Reserve) Index(now time.Time) int {
	firstInFuture := sort.Search(len(r.Tokens), func(i int) bool { return r.Tokens[i].From.After(now) })
	return max(firstInFuture-1, 0)
}

// At returns the entry to use at the time now. After the reserve has run out it returns the last entry, which has
// expired. It returns the zero Entry if there are no entries.
func (r *Reserve) At(now time.Time) Entry {
	if len(r.Tokens) == 0 {
		return Entry{}
	}
	return r.Tokens[r.Index(now)]
}
