// Package manifest reads Kubernetes objects from files, folders and standard input, as `kubectl apply -f` does, and
// remembers where each stands. No error of it quotes the input, which may hold Secrets.
package manifest

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"

	"sigs.k8s.io/yaml"

	"github.com/sott-operator/sott-operator/internal/core/credentials"
)

// MaxSize limits all input together, with YAML's aliases expanded. The parsers limit nesting to 10,000 levels.
const MaxSize = 256 << 20

var errTooLarge = errors.New("the input is larger than 256 MiB, with its YAML aliases expanded; check it in parts")

// Stdin is the argument that stands for standard input.
const Stdin = "-"

// An Input is what was read.
type Input struct {
	// Objects are in the order of the input.
	Objects []*Object
	// Faults are the parts that could not be read.
	Faults []Fault
	// Notes name the files that were left out.
	Notes []string
}

// A file is one file, or standard input.
type file struct {
	name, text string
	// wasFound is true for a file that was found in a folder, and so need not be a manifest.
	wasFound bool
}

// A budget counts the bytes of the input. It is safe for concurrent use.
type budget struct{ used atomic.Int64 }

func (b *budget) spend(size int64) error {
	if b.used.Add(size) > MaxSize {
		return errTooLarge
	}
	return nil
}

// A reader collects the files of one call of [Read].
type reader struct {
	budget
	files []file
	notes []string
}

// Read reads files, folders and [Stdin]. In a folder it reads the files named *.yaml, *.yml and *.json at any depth,
// except in hidden folders and node_modules.
func Read(paths []string, stdin io.Reader) (*Input, error) {
	r := &reader{}
	for _, path := range paths {
		var err error
		switch info, statErr := os.Stat(path); {
		case path == Stdin:
			err = r.add("<stdin>", stdin, false)
		case strings.Contains(path, "://"):
			err = errors.New("a URL is not read, since this command opens no connection; pipe its content in")
		case statErr == nil && info.IsDir():
			err = r.addFolder(path)
		default:
			err = r.addFile(path, false)
		}
		if err != nil {
			return nil, err
		}
	}
	input, err := parse(r.files, &r.budget)
	if err == nil {
		input.Notes = append(input.Notes, r.notes...)
	}
	return input, err
}

func (r *reader) addFolder(root string) error {
	first := len(r.files)
	// The separator makes WalkDir follow a root that is a symlink.
	err := filepath.WalkDir(root+string(filepath.Separator), func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil, filepath.Clean(path) == filepath.Clean(root):
			return err
		case entry.IsDir() && (strings.HasPrefix(entry.Name(), ".") || entry.Name() == "node_modules"):
			return filepath.SkipDir
		case !slices.Contains([]string{".yaml", ".yml", ".json"}, strings.ToLower(filepath.Ext(path))):
			return nil
		}
		if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
			return nil //nolint:nilerr // A broken link is no manifest.
		}
		return r.addFile(path, true)
	})
	if len(r.files) == first {
		r.notes = append(r.notes, root+", which has no file named *.yaml, *.yml or *.json")
	}
	r.readKustomizations(first)
	return err
}

// readKustomizations looks at the kustomizations among the files from an index on. It does not build them, and notes
// where that matters. It drops the files that they name as patches, which are only parts of objects.
func (r *reader) readKustomizations(first int) {
	const advice = "; check the output of `kubectl kustomize`"
	isPatch := map[string]bool{}
	for _, f := range r.files[first:] {
		if !strings.HasPrefix(strings.ToLower(filepath.Base(f.name)), "kustomization.") {
			continue
		}
		var kustomization struct {
			Namespace             string
			Patches               []struct{ Path string }
			PatchesStrategicMerge []string
		}
		_ = yaml.Unmarshal([]byte(f.text), &kustomization) // A fault of its syntax is reported when it is parsed.
		if kustomization.Namespace != "" {
			r.notes = append(r.notes, f.name+", whose namespace was not applied"+advice)
		}
		for _, patch := range kustomization.Patches {
			isPatch[filepath.Join(filepath.Dir(f.name), patch.Path)] = true
		}
		for _, path := range kustomization.PatchesStrategicMerge {
			isPatch[filepath.Join(filepath.Dir(f.name), path)] = true
		}
	}
	kept := slices.DeleteFunc(r.files[first:], func(f file) bool {
		if isPatch[f.name] {
			r.notes = append(r.notes, f.name+", which is a patch"+advice)
		}
		return isPatch[f.name]
	})
	r.files = r.files[:first+len(kept)]
}

func (r *reader) addFile(path string, wasFound bool) error {
	opened, err := os.Open(path) //nolint:gosec // The user names the files to check.
	if err != nil {
		return err
	}
	defer opened.Close()
	if info, err := opened.Stat(); err == nil && info.Size() > MaxSize {
		return fmt.Errorf("%s: %w", path, errTooLarge)
	}
	return r.add(path, opened, wasFound)
}

// add reads a file in UTF-8 or UTF-16, with or without a byte-order mark, and with any line ends.
func (r *reader) add(name string, from io.Reader, wasFound bool) error {
	raw, err := io.ReadAll(io.LimitReader(from, MaxSize+1-r.used.Load()))
	if err := errors.Join(err, r.spend(int64(len(raw)))); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	// Files that were joined with cat have a byte-order mark at the start of each.
	lineEnds := strings.NewReplacer("\r\n\ufeff", "\n", "\r\n", "\n", "\r", "\n", "\n\ufeff", "\n")
	r.files = append(r.files, file{name: name, text: lineEnds.Replace(credentials.Decode(raw)), wasFound: wasFound})
	return nil
}
