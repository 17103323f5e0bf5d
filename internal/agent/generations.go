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

const (
	// keepWhole is how long a generation stays as it is after it was replaced, for a reader that is halfway through it.
	// Its files then become links to the current ones, for a reader that remembers where ..data led.
	keepWhole = time.Second
	// keepForwarding is when a replaced generation is removed. PHP remembers a resolved path for two minutes.
	keepForwarding = 3 * time.Minute
)

// generations are the hidden folders that ..data names, one after another.
type generations struct {
	// root is the path of the agent's folder.
	root  string
	stage stage
	// current is the name of the generation that ..data should name, or empty if there is none.
	current string
	// size is the number of files in the current generation, and verifier checks them.
	size     int
	verifier *verifier
	// old has all other generations, and whatever else an earlier agent left under a hidden name.
	old map[string]*retirement
}

// A retirement is the progress of an old generation towards its removal.
type retirement struct {
	// since is when the generation was first seen to be old. It is zero until then.
	since     time.Time
	forwarded bool
}

// findGenerations returns the generations that are in a folder.
func findGenerations(root string) *generations {
	g := &generations{root: root, stage: stage{root}, verifier: &verifier{}, old: map[string]*retirement{}}
	linked := linkedGeneration(root)
	entries, _ := os.ReadDir(root)
	for _, entry := range entries {
		name := entry.Name()
		switch {
		case !strings.HasPrefix(name, hiddenPrefix) || name == dataLink || name == stageName && entry.IsDir():
		case name == linked:
			g.current = name
			g.size = len(g.regularFiles(name))
		default:
			g.old[name] = &retirement{}
		}
	}
	return g
}

// generationPeriod returns the period in a generation's name, and whether there is one.
func generationPeriod(name string) (period, bool) {
	return parseLabel(strings.TrimPrefix(name, hiddenPrefix))
}

// fileNames returns the paths of the files in all generations that do not yet forward.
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

// regularFiles returns the paths of the regular files in a generation.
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

// prepare writes a new generation, unless the current one holds the snapshot.
func (g *generations) prepare(wanted *snapshot) error {
	if g.currentHolds(wanted) {
		return nil
	}
	name := hiddenPrefix + wanted.label + "_" + strconv.FormatUint(rand.Uint64(), 36) //nolint:gosec // It is no secret.
	err := g.stage.placeFolder(name, wanted.files)
	if err != nil {
		return err
	}
	if g.current != "" {
		g.old[g.current] = &retirement{}
	}
	g.current = name
	g.size = len(wanted.files)
	g.verifier = &verifier{}
	return nil
}

func (g *generations) currentHolds(wanted *snapshot) bool {
	if !strings.HasPrefix(g.current, hiddenPrefix+wanted.label+"_") || g.size != len(wanted.files) {
		return false
	}
	for name, f := range wanted.files {
		if !g.verifier.holds(filepath.Join(g.root, g.current, name), f) {
			return false
		}
	}
	return true
}

// link makes ..data name the current generation.
func (g *generations) link() error {
	if g.current == "" || linkedGeneration(g.root) == g.current {
		return nil
	}
	return g.stage.placeLink(dataLink, g.current)
}

// retire forwards and removes the old generations whose time has come. Content is what the folder holds now.
func (g *generations) retire(content files, now time.Time) error {
	var failures error
	for name, progress := range g.old {
		if progress.since.IsZero() {
			progress.since = now
		}
		age := now.Sub(progress.since).Abs()
		var err error
		switch {
		case age >= keepForwarding || !progress.forwarded && !isFolder(filepath.Join(g.root, name)):
			err = os.RemoveAll(filepath.Join(g.root, name))
			if err == nil {
				delete(g.old, name)
			}
		case age >= keepWhole && !progress.forwarded:
			err = g.forward(name, content)
			progress.forwarded = err == nil
		}
		failures = errors.Join(failures, err)
	}
	return failures
}

// forward replaces each file of a generation with a link to the current file, or removes it if there is none.
// Any user may follow these links, since a generation is not sticky.
func (g *generations) forward(generation string, content files) error {
	var err error
	for _, name := range g.regularFiles(generation) {
		path := filepath.Join(generation, name)
		if _, wanted := content[name]; !wanted {
			err = errors.Join(err, os.Remove(filepath.Join(g.root, path)))
			continue
		}
		up := strings.Repeat("../", strings.Count(path, string(filepath.Separator)))
		err = errors.Join(err, g.stage.placeLink(path, filepath.Join(up, name)))
	}
	return err
}
