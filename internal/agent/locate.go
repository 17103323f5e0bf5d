package agent

import (
	"bytes"
	"maps"
	"path/filepath"
	"slices"
	"strings"
)

// A keyLocator works out which file of a volume holds which key of a target. The file's name does not tell, because
// the items of a volume can give a key any path, or leave the key out.
type keyLocator struct {
	content files
	// assigned has the paths that have been assigned to a key. No path is assigned twice.
	assigned map[string]bool
}

// locateKeys sets keyPaths for each reserve that does not have them yet. A reserve that was carried over from the
// previous source keeps its paths.
//
// A file holds a key if its content is the value that the key has for the reserve's first entry. A key that no file
// holds gets its default path, which is in the reserve's folder.
func locateKeys(reserves []*mountedReserve, content files) {
	l := keyLocator{content: content, assigned: map[string]bool{}}
	var unlocated []*mountedReserve
	for _, r := range reserves {
		if r.keyPaths == nil {
			r.keyPaths = map[string][]string{}
			unlocated = append(unlocated, r)
		}
		for _, paths := range r.keyPaths {
			for _, name := range paths {
				l.assigned[name] = true
			}
		}
	}

	// Different keys can have equal values, such as the times of two targets, so the likeliest files are assigned
	// first. Those are the files at a key's default path.
	for _, r := range unlocated {
		l.assignByValue(r, func(key, name string) bool { return name == r.defaultPath(key) })
	}
	// Next come the other files in the reserve's folder.
	for _, r := range unlocated {
		l.assignByValue(r, func(_, name string) bool { return filepath.Dir(name) == filepath.Dir(r.path) })
	}
	// Then come the files anywhere else. A time there may well be another target's, so it is assigned only if its key
	// has no file yet, or if it is in the same folder as this reserve's token.
	for _, r := range unlocated {
		l.assignByValue(r, func(key, _ string) bool { return !isTimeKey(key) })
		l.assignByValue(r, func(key, name string) bool { return len(r.keyPaths[key]) == 0 || r.hasTokenBeside(name) })
	}
	for _, r := range unlocated {
		l.assignDefaultPaths(r)
	}
}

// assignByValue assigns to each key the unassigned files that have the key's value, and that the filter allows.
func (l keyLocator) assignByValue(r *mountedReserve, allowed func(key, name string) bool) {
	// The token's key is first, so that it wins over a template that renders the same value.
	keys := []string{r.parsed.Key, notBeforeKey, expiresAtKey}
	keys = append(keys, slices.Sorted(maps.Keys(r.parsed.Templates))...)
	for _, name := range slices.Sorted(maps.Keys(l.content)) {
		for _, key := range keys {
			if !l.assigned[name] && bytes.Equal(l.content[name].content, r.firstValues[key]) && allowed(key, name) {
				l.assign(r, key, name)
			}
		}
	}
}

// assignDefaultPaths assigns the default path to each key that has no file, unless that path is already assigned or is
// a folder.
func (l keyLocator) assignDefaultPaths(r *mountedReserve) {
	for key := range r.firstValues {
		name := r.defaultPath(key)
		if len(r.keyPaths[key]) == 0 && !l.assigned[name] && !l.isFolder(name) {
			l.assign(r, key, name)
		}
	}
}

func (l keyLocator) assign(r *mountedReserve, key, name string) {
	r.keyPaths[key] = append(r.keyPaths[key], name)
	l.assigned[name] = true
}

// isFolder reports whether the volume has any file below a path.
func (l keyLocator) isFolder(name string) bool {
	for other := range l.content {
		if strings.HasPrefix(other, name+string(filepath.Separator)) {
			return true
		}
	}
	return false
}

// defaultPath returns the path that a key has in a volume without items: the key's name, in the reserve's folder.
func (r *mountedReserve) defaultPath(key string) string {
	return filepath.Join(filepath.Dir(r.path), key)
}

// hasTokenBeside reports whether the reserve's token has a file in the same folder as the named file.
func (r *mountedReserve) hasTokenBeside(name string) bool {
	return slices.ContainsFunc(r.keyPaths[r.parsed.Key], func(tokenPath string) bool {
		return filepath.Dir(tokenPath) == filepath.Dir(name)
	})
}

func isTimeKey(key string) bool { return key == notBeforeKey || key == expiresAtKey }
