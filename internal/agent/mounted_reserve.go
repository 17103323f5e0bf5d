package agent

import (
	"fmt"
	"time"

	"github.com/sott-operator/sott-operator/internal/core/render"
	"github.com/sott-operator/sott-operator/pkg/reserve"
)

// A mountedReserve is one target's reserve as it appears in the volume, with the paths of the files that change from
// one entry to the next.
type mountedReserve struct {
	parsed *reserve.Reserve
	// path is the path of the reserve's file in the volume.
	path string
	// permissions are those of the reserve's file.
	permissions permissions
	// firstValues has the value of each key for the first entry. That entry is the target's own token, so these are
	// the values that [locateKeys] looks for in the volume.
	firstValues map[string][]byte
	// keyPaths has the paths of the files that hold each key. [locateKeys] sets it.
	keyPaths map[string][]string
}

// parseMountedReserve parses a reserve's file. It also renders the templates once, so that a reserve whose templates
// do not work is rejected as a whole.
func parseMountedReserve(path string, stored file) (*mountedReserve, error) {
	parsed, err := reserve.Parse(stored.content)
	if err != nil {
		return nil, err
	}
	r := &mountedReserve{parsed: parsed, path: path, permissions: stored.permissions}
	r.firstValues, err = r.renderKeys(parsed.Tokens[0])
	if err != nil {
		return nil, err
	}
	return r, nil
}

// renderKeys returns the value of each of the target's keys, as the operator would write it for an entry.
func (r *mountedReserve) renderKeys(entry reserve.Entry) (map[string][]byte, error) {
	scope := render.Scope(entry.Token, entry.NotBefore, entry.ExpiresAt, r.parsed.Fields)
	values := map[string][]byte{
		r.parsed.Key: []byte(entry.Token),
		notBeforeKey: []byte(scope["NotBefore"]),
		expiresAtKey: []byte(scope["ExpiresAt"]),
	}
	for key, text := range r.parsed.Templates {
		rendered, err := render.Render(key, text, scope)
		if err != nil {
			return nil, fmt.Errorf("template %w; run the agent of the operator's release", err)
		}
		values[key] = rendered
	}
	return values, nil
}

// applyEntry sets the files of the target's keys to their values for an entry. A file that the volume does not have
// gets the permissions of the reserve's file.
func (r *mountedReserve) applyEntry(content files, entry reserve.Entry) error {
	values, err := r.renderKeys(entry)
	if err != nil {
		return err
	}
	for key, value := range values {
		for _, name := range r.keyPaths[key] {
			f, exists := content[name]
			if !exists {
				f.permissions = r.permissions
			}
			f.content = value
			content[name] = f
		}
	}
	return nil
}

// currentTurn returns the turn of the entry that the reserve has for now: the period from its From to the next entry's.
// The turn does not contain now if the reserve has not begun or has run out. A turn is on the cluster's clock, whereas
// the entry's window may be on the vendor's.
func (r *mountedReserve) currentTurn(now time.Time) period {
	entries := r.parsed.Tokens
	index := r.parsed.Index(now)
	from := entries[index].From
	switch {
	case index+1 < len(entries):
		return period{from, entries[index+1].From}
	case index > 0:
		// The last entry's turn is taken to be as long as the turn before it.
		previousLength := from.Sub(entries[index-1].From)
		return period{from, from.Add(previousLength)}
	default:
		// The reserve has only one entry, so the length of a turn is unknown.
		return period{from, from}
	}
}

// A tokenChoice says which token to serve for one target.
type tokenChoice struct {
	// useOwnToken is true to serve the target's own token, and false to serve the reserve's entry at index.
	useOwnToken bool
	index       int
	// valid is the period in which the token is known to be valid. That is the entry's turn while the turn lasts, and
	// otherwise the token's window.
	valid period
}

// chooseToken decides between the reserve's entry for now and the target's own token, which is among the files.
//
// The entry is the normal choice. The own token is chosen only if the entry is over and the own token expires later,
// or if the reserve has not begun and the own token is valid. It is not enough that the own token looks valid and the
// entry does not, because both windows may be on a vendor's clock that is far from this node's.
func (r *mountedReserve) chooseToken(now time.Time, content files) tokenChoice {
	index := r.parsed.Index(now)
	entry := r.parsed.Tokens[index]
	entryWindow := period{entry.NotBefore, entry.ExpiresAt}
	turn := r.currentTurn(now)

	ownWindow, hasOwnToken := r.ownTokenWindow(content)
	entryIsOver := !now.Before(turn.until) || !now.Before(entryWindow.until)
	entryHasNotBegun := now.Before(turn.from) && now.Before(entryWindow.from)
	switch {
	case hasOwnToken && entryIsOver && ownWindow.until.After(entryWindow.until):
		return tokenChoice{useOwnToken: true, valid: ownWindow}
	case hasOwnToken && entryHasNotBegun && ownWindow.contains(now):
		return tokenChoice{useOwnToken: true, valid: ownWindow}
	case turn.contains(now):
		return tokenChoice{index: index, valid: turn}
	default:
		return tokenChoice{index: index, valid: entryWindow}
	}
}

// ownTokenWindow returns the window of the target's own token. It returns false unless the files hold that token and
// both of its times.
func (r *mountedReserve) ownTokenWindow(content files) (period, bool) {
	fileOf := func(key string) file {
		if len(r.keyPaths[key]) == 0 {
			return file{}
		}
		return content[r.keyPaths[key][0]]
	}
	window, hasWindow := parseWindow(fileOf(notBeforeKey), fileOf(expiresAtKey))
	hasToken := len(fileOf(r.parsed.Key).content) > 0
	return window, hasWindow && hasToken
}
