package agent

import (
	"maps"
	"path/filepath"
	"slices"
)

// defaultTokenKey is the key that holds a target's token unless the resource names another.
const defaultTokenKey = "token"

// A snapshot is the complete content that the output folder should hold at one time. It is immutable.
type snapshot struct {
	// label is the first part of the name of the snapshot's generation.
	label string
	files files
	// These three lists divide the paths of the files into tokens, expiry times and all others.
	// [outputFolder.syncFiles] needs them to write the files in a safe order.
	tokenPaths, expiryPaths, otherPaths []string
}

// newSnapshot returns a snapshot of some files. The caller passes the paths of tokens and of expiry times that it knows
// from reserves. Any file named expiresAt is an expiry time too. If no token paths are passed, the files named token
// are the tokens.
func newSnapshot(label string, content files, tokenPaths, expiryPaths []string) *snapshot {
	s := &snapshot{label: label, files: content}
	for _, name := range slices.Sorted(maps.Keys(content)) {
		key := filepath.Base(name)
		isToken := slices.Contains(tokenPaths, name) || (len(tokenPaths) == 0 && key == defaultTokenKey)
		isExpiry := slices.Contains(expiryPaths, name) || key == expiresAtKey
		switch {
		case isToken:
			s.tokenPaths = append(s.tokenPaths, name)
		case isExpiry:
			s.expiryPaths = append(s.expiryPaths, name)
		default:
			s.otherPaths = append(s.otherPaths, name)
		}
	}
	if len(s.tokenPaths) == 0 {
		// Only a reserve says which key holds the token. Any remaining file except notBefore may be the token, so all
		// of them are treated as tokens.
		isNotBefore := func(name string) bool { return filepath.Base(name) == notBeforeKey }
		s.tokenPaths = slices.DeleteFunc(slices.Clone(s.otherPaths), isNotBefore)
		s.otherPaths = slices.DeleteFunc(s.otherPaths, func(name string) bool { return !isNotBefore(name) })
	}
	return s
}

// inheritedSnapshot returns the current generation that an earlier agent left in an output folder. It returns nil if
// there is none, or if its files are not those of a target. After a restart, the agent serves this snapshot until it
// can build one from --from.
func inheritedSnapshot(path string) *snapshot {
	generation := linkedGeneration(path)
	if generation == "" {
		return nil
	}
	content, err := readVolume(path)
	if err != nil {
		return nil
	}
	public, _, _ := splitFiles(content)
	labelPeriod, hasLabelPeriod := generationPeriod(generation)
	switch {
	case hasLabelPeriod:
		return newSnapshot(labelPeriod.label(), public, nil, nil)
	case len(windowsByFolder(public)) > 0:
		return newSnapshot(noPeriodLabel, public, nil, nil)
	default:
		return nil
	}
}
