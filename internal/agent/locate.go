package agent

import (
	"bytes"
	"maps"
	"path/filepath"
	"slices"
	"strings"
)

// A locator finds the files that show the keys of targets. A volume's items can give a key any path, or none.
type locator struct {
	content files
	// taken has the paths that are already known to show a key.
	taken map[string]bool
}

// locateKeys sets the paths of each supply that has none yet.
//
// A file shows a key if it has the value that the reserve's first entry gives that key. A key that no file shows
// goes beside the reserve, under its own name.
func locateKeys(supplies []*supply, content files) {
	l := locator{content: content, taken: map[string]bool{}}
	var fresh []*supply
	for _, s := range supplies {
		if s.paths == nil {
			s.paths = map[string][]string{}
			fresh = append(fresh, s)
		}
		for _, name := range slices.Concat(slices.Collect(maps.Values(s.paths))...) {
			l.taken[name] = true
		}
	}
	// Values can be equal, such as the times of two targets, so the likeliest files are taken first:
	// those with the key's own name beside the reserve, then any beside the reserve, then the rest.
	for _, s := range fresh {
		l.takeByValue(s, func(key, name string) bool { return name == s.defaultPath(key) })
	}
	for _, s := range fresh {
		l.takeByValue(s, func(_, name string) bool { return filepath.Dir(name) == filepath.Dir(s.name) })
	}
	for _, s := range fresh {
		l.takeByValue(s, func(key, _ string) bool { return !isTimeKey(key) })
		l.takeByValue(s, func(key, name string) bool { return len(s.paths[key]) == 0 || s.hasTokenBeside(name) })
	}
	for _, s := range fresh {
		l.takeByName(s)
	}
}

// takeByValue gives each key the free files that have its value, and that the filter allows.
func (l locator) takeByValue(s *supply, allowed func(key, name string) bool) {
	// The token comes before a template that renders the same value.
	keys := []string{s.reserve.Key, notBeforeKey, expiresAtKey}
	keys = append(keys, slices.Sorted(maps.Keys(s.reserve.Templates))...)
	for _, name := range slices.Sorted(maps.Keys(l.content)) {
		for _, key := range keys {
			if !l.taken[name] && bytes.Equal(l.content[name].content, s.first[key]) && allowed(key, name) {
				l.take(s, key, name)
			}
		}
	}
}

// takeByName gives each key that has no file the path beside the reserve, if that is free.
func (l locator) takeByName(s *supply) {
	for key := range s.first {
		name := s.defaultPath(key)
		if len(s.paths[key]) == 0 && !l.taken[name] && !l.isFolder(name) {
			l.take(s, key, name)
		}
	}
}

func (l locator) take(s *supply, key, name string) {
	s.paths[key] = append(s.paths[key], name)
	l.taken[name] = true
}

func (l locator) isFolder(name string) bool {
	for other := range l.content {
		if strings.HasPrefix(other, name+string(filepath.Separator)) {
			return true
		}
	}
	return false
}

// defaultPath is where a volume with no items shows a key: beside the reserve, under its own name.
func (s *supply) defaultPath(key string) string {
	return filepath.Join(filepath.Dir(s.name), key)
}

// hasTokenBeside reports whether a file in the same folder as the given one shows the supply's token.
func (s *supply) hasTokenBeside(name string) bool {
	return slices.ContainsFunc(s.paths[s.reserve.Key], func(token string) bool {
		return filepath.Dir(token) == filepath.Dir(name)
	})
}

func isTimeKey(key string) bool { return key == notBeforeKey || key == expiresAtKey }
