package agent

import (
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// A generation that has been replaced is retired in two stages. Both delays count from its replacement.
const (
	// forwardAfter is how long the generation stays unchanged, for a reader that is partway through its files. After
	// that it is forwarded: its files become symlinks to the current ones, for a reader that has cached the path that
	// ..data resolved to.
	forwardAfter = time.Second
	// removeAfter is when the generation is removed. It exceeds the two minutes for which PHP caches a resolved path.
	removeAfter = 3 * time.Minute
)

// generations manages the generations in the output folder, and the ..data symlink that points to the current one.
type generations struct {
	// root is the path of the output folder.
	root    string
	staging stagingArea
	// current is the name of the generation that ..data should point to. It is empty if there is none yet.
	current string
	// currentFileCount is the number of files in the current generation.
	currentFileCount int
	// verifier checks the files of the current generation.
	verifier *verifier
	// old has all other generations by name, and anything else that an earlier agent left under a hidden name.
	old map[string]*oldGeneration
}

// An oldGeneration records how far the retirement of a replaced generation has got.
type oldGeneration struct {
	// replacedAt is when [generations.retireOld] first saw the generation. It is zero until then.
	replacedAt time.Time
	// forwarded is true once the generation's files have been replaced with symlinks.
	forwarded bool
}

// findGenerations returns the generations that exist in an output folder.
func findGenerations(root string) *generations {
	g := &generations{
		root:     root,
		staging:  stagingArea{root: root},
		verifier: &verifier{},
		old:      map[string]*oldGeneration{},
	}
	linked := linkedGeneration(root)
	entries, _ := os.ReadDir(root)
	for _, entry := range entries {
		name := entry.Name()
		isHidden := strings.HasPrefix(name, hiddenPrefix)
		isStagingFolder := name == stagingFolderName && entry.IsDir()
		if !isHidden || name == dataLink || isStagingFolder {
			continue
		}
		if name == linked {
			g.current = name
			g.currentFileCount = len(g.regularFiles(name))
		} else {
			g.old[name] = &oldGeneration{}
		}
	}
	return g
}

// generationPeriod returns the period in a generation's name. It returns false if the name has none.
func generationPeriod(name string) (period, bool) {
	return parseLabel(strings.TrimPrefix(name, hiddenPrefix))
}

// fileNames returns the relative paths of the regular files in all generations. A forwarded generation has none.
func (g *generations) fileNames() []string {
	var names []string
	if g.current != "" {
		names = g.regularFiles(g.current)
	}
	for generation := range g.old {
		names = append(names, g.regularFiles(generation)...)
	}
	return names
}

// regularFiles returns the paths of the regular files in a generation, relative to that generation.
func (g *generations) regularFiles(generation string) []string {
	var names []string
	root := os.DirFS(filepath.Join(g.root, generation))
	_ = fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			names = append(names, filepath.FromSlash(name))
		}
		return nil
	})
	return names
}

// ensureCurrent writes a snapshot as a new current generation, unless the current generation already matches it.
// It does not change ..data, which is left to [generations.linkCurrent].
func (g *generations) ensureCurrent(wanted *snapshot) error {
	if g.currentMatches(wanted) {
		return nil
	}
	suffix := strconv.FormatUint(rand.Uint64(), 36) //nolint:gosec // The name must be unique, but is not a secret.
	name := hiddenPrefix + wanted.label + "_" + suffix
	err := g.staging.placeFolder(name, wanted.files)
	if err != nil {
		return err
	}
	if g.current != "" {
		g.old[g.current] = &oldGeneration{}
	}
	g.current = name
	g.currentFileCount = len(wanted.files)
	g.verifier = &verifier{}
	return nil
}

// currentMatches reports whether the current generation has the label and the files of a snapshot.
func (g *generations) currentMatches(wanted *snapshot) bool {
	sameLabel := strings.HasPrefix(g.current, hiddenPrefix+wanted.label+"_")
	if !sameLabel || g.currentFileCount != len(wanted.files) {
		return false
	}
	for name, f := range wanted.files {
		if !g.verifier.matches(filepath.Join(g.root, g.current, name), f) {
			return false
		}
	}
	return true
}

// linkCurrent makes ..data point to the current generation.
func (g *generations) linkCurrent() error {
	if g.current == "" || linkedGeneration(g.root) == g.current {
		return nil
	}
	return g.staging.placeLink(dataLink, g.current)
}

// retireOld forwards the old generations that have reached forwardAfter, and removes those that have reached
// removeAfter. Content is the files that the output folder holds now.
func (g *generations) retireOld(content files, now time.Time) error {
	var failures error
	for name, old := range g.old {
		if old.replacedAt.IsZero() {
			old.replacedAt = now
		}
		age := now.Sub(old.replacedAt).Abs() // The clock may have been set back.
		if old.forwarded && age < removeAfter {
			continue // Nothing is due for this generation.
		}
		path := filepath.Join(g.root, name)
		// An entry that is not a folder, such as a symlink that a killed agent left, is removed at once.
		shouldRemove := age >= removeAfter || !isFolder(path)
		var err error
		switch {
		case shouldRemove:
			err = os.RemoveAll(path)
			if err == nil {
				delete(g.old, name)
			}
		case age >= forwardAfter:
			err = g.forward(name, content)
			old.forwarded = err == nil
		}
		failures = errors.Join(failures, err)
	}
	return failures
}

// forward replaces each file of a generation with a symlink to the top-level file of the same path, or removes the
// file if there is no such top-level file. Any user may follow these symlinks, because a generation is not sticky.
func (g *generations) forward(generation string, content files) error {
	var err error
	for _, name := range g.regularFiles(generation) {
		path := filepath.Join(generation, name)
		if _, wanted := content[name]; !wanted {
			err = errors.Join(err, os.Remove(filepath.Join(g.root, path)))
			continue
		}
		upToRoot := strings.Repeat("../", strings.Count(path, string(filepath.Separator)))
		err = errors.Join(err, g.staging.placeLink(path, filepath.Join(upToRoot, name)))
	}
	return err
}
