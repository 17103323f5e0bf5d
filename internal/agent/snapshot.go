package agent

import (
	"maps"
	"path/filepath"
	"slices"
)

// defaultTokenKey is the token's key in a target that names no other.
const defaultTokenKey = "token"

// A snapshot is all that the agent's folder holds at one moment. It is not changed once it is made.
type snapshot struct {
	// label begins the name of the snapshot's generation.
	label string
	files files
	// tokens, expiries and others are the paths of the files: of tokens, of the times at which those end, and the rest.
	tokens, expiries, others []string
}

// newSnapshot sorts the files. Beside those that are named, it knows tokens and expiry times by their usual keys.
func newSnapshot(label string, content files, tokenNames, expiryNames []string) *snapshot {
	s := &snapshot{label: label, files: content}
	for _, name := range slices.Sorted(maps.Keys(content)) {
		key := filepath.Base(name)
		switch {
		case slices.Contains(tokenNames, name) || len(tokenNames) == 0 && key == defaultTokenKey:
			s.tokens = append(s.tokens, name)
		case slices.Contains(expiryNames, name) || key == expiresAtKey:
			s.expiries = append(s.expiries, name)
		default:
			s.others = append(s.others, name)
		}
	}
	if len(s.tokens) == 0 {
		// Only a reserve says which key holds the token, so any file but the start of the window may be it.
		isStart := func(name string) bool { return filepath.Base(name) == notBeforeKey }
		s.tokens = slices.DeleteFunc(slices.Clone(s.others), isStart)
		s.others = slices.DeleteFunc(s.others, func(name string) bool { return !isStart(name) })
	}
	return s
}

// inheritedSnapshot returns what an earlier agent left in a folder, or nil if that is no target.
// It is served until --from has something better.
func inheritedSnapshot(path string) *snapshot {
	generation := linkedGeneration(path)
	if generation == "" {
		return nil
	}
	content, err := readVolume(path)
	if err != nil {
		return nil
	}
	public, _, _ := separate(content)
	good, labelled := generationPeriod(generation)
	switch {
	case labelled:
		return newSnapshot(good.label(), public, nil, nil)
	case len(windows(public)) > 0:
		return newSnapshot(noPeriodLabel, public, nil, nil)
	default:
		return nil
	}
}
