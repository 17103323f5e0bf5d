package agent

import (
	"fmt"
	"time"

	"github.com/sott-operator/sott-operator/internal/core/render"
	"github.com/sott-operator/sott-operator/pkg/reserve"
)

// A supply is one target's reserve, and the files of the volume that its entries replace.
type supply struct {
	reserve *reserve.Reserve
	// name is the reserve's path in the volume, and access that of its file.
	name   string
	access access
	// first is the value of each key for the first entry, which is the token that the target itself holds.
	first map[string][]byte
	// paths are where the volume shows each key. [locateKeys] sets them.
	paths map[string][]string
}

// newSupply parses a reserve. It also tries the templates, so that a reserve is either taken whole or not at all.
func newSupply(name string, stored file) (*supply, error) {
	parsed, err := reserve.Parse(stored.content)
	if err != nil {
		return nil, err
	}
	s := &supply{reserve: parsed, name: name, access: stored.access}
	s.first, err = s.values(parsed.Tokens[0])
	if err != nil {
		return nil, err
	}
	return s, nil
}

// values returns the target's keys as the operator would write them for an entry.
func (s *supply) values(entry reserve.Entry) (map[string][]byte, error) {
	scope := render.Scope(entry.Token, entry.NotBefore, entry.ExpiresAt, s.reserve.Fields)
	values := map[string][]byte{
		s.reserve.Key: []byte(entry.Token),
		notBeforeKey:  []byte(scope["NotBefore"]),
		expiresAtKey:  []byte(scope["ExpiresAt"]),
	}
	for key, text := range s.reserve.Templates {
		rendered, err := render.Render(key, text, scope)
		if err != nil {
			return nil, fmt.Errorf("template %w; run the agent of the operator's release", err)
		}
		values[key] = rendered
	}
	return values, nil
}

// fill puts an entry's values into the files. A file that was not there gets the reserve's mode and group.
func (s *supply) fill(content files, entry reserve.Entry) error {
	values, err := s.values(entry)
	if err != nil {
		return err
	}
	for key, value := range values {
		for _, name := range s.paths[key] {
			filled, present := content[name]
			if !present {
				filled.access = s.access
			}
			filled.content = value
			content[name] = filled
		}
	}
	return nil
}

// turn returns when the entry for now is the one to use.
// A turn is on the cluster's clock, which the entry's window may not be.
func (s *supply) turn(now time.Time) period {
	entries := s.reserve.Tokens
	index := s.reserve.Index(now)
	from := entries[index].From
	switch {
	case index+1 < len(entries):
		return period{from, entries[index+1].From}
	case index > 0: // The last turn is as long as the one before it.
		return period{from, from.Add(from.Sub(entries[index-1].From))}
	default:
		return period{from, from}
	}
}

// A choice is the token to serve: the target's own, or else the reserve's entry at an index.
type choice struct {
	own   bool
	index int
	// good is when the token is known to be valid: its turn while that lasts, and otherwise its window.
	good period
}

// choose decides between the reserve's entry for now and the target's own token, which is among the files.
//
// Both windows may be on a vendor's clock that is far from this one. So the own token never replaces an entry that
// ends later, unless the reserve has not begun.
func (s *supply) choose(now time.Time, content files) choice {
	index := s.reserve.Index(now)
	entry := s.reserve.Tokens[index]
	window := period{entry.NotBefore, entry.ExpiresAt}
	turn := s.turn(now)

	own, hasOwn := s.ownWindow(content)
	entryIsSpent := !now.Before(turn.until) || !now.Before(window.until)
	entryIsEarly := now.Before(turn.from) && now.Before(window.from)
	switch {
	case hasOwn && entryIsSpent && own.until.After(window.until):
		return choice{own: true, good: own}
	case hasOwn && entryIsEarly && own.contains(now):
		return choice{own: true, good: own}
	case turn.contains(now):
		return choice{index: index, good: turn}
	default:
		return choice{index: index, good: window}
	}
}

// ownWindow returns the window of the target's own token, and whether the files hold that token and its window.
func (s *supply) ownWindow(content files) (period, bool) {
	fileOf := func(key string) file {
		if len(s.paths[key]) == 0 {
			return file{}
		}
		return content[s.paths[key][0]]
	}
	window, stated := parseWindow(fileOf(notBeforeKey), fileOf(expiresAtKey))
	return window, stated && len(fileOf(s.reserve.Key).content) > 0
}
