package agent

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

// A folder is the one that the app reads.
type folder struct {
	path        string
	stage       stage
	generations *generations
	verifier    *verifier
	// owned has the paths of the files that an agent put there. Those that others put there are never removed.
	owned map[string]bool
}

// openFolder takes over whatever an earlier agent left at a path. It writes nothing.
func openFolder(path string) *folder {
	f := &folder{
		path:        path,
		stage:       stage{path},
		generations: findGenerations(path),
		verifier:    &verifier{},
		owned:       map[string]bool{},
	}
	for _, name := range f.generations.fileNames() {
		f.owned[name] = true
	}
	// Earlier releases made each name at the top a link into ..data.
	entries, _ := os.ReadDir(path)
	for _, entry := range entries {
		target, _ := os.Readlink(filepath.Join(path, entry.Name()))
		if target == filepath.Join(dataLink, entry.Name()) {
			f.owned[entry.Name()] = true
		}
	}
	return f
}

// sync makes the folder hold a snapshot, and writes only what differs. A part that fails does not stop the others.
//
// The files go before their generation, which keeps the space in use to three copies.
// ..data moves after both, so that a watcher that waits for it finds all of the files new.
func (f *folder) sync(wanted *snapshot, now time.Time) error {
	if !f.ownsAll(wanted.files) {
		// A generation tells the next agent that these names are its own, should this one be killed halfway.
		_ = f.generations.prepare(wanted) // If it fails, it is tried again below.
	}
	filesErr := f.syncFiles(wanted)
	generationErr := f.generations.prepare(wanted)
	linkErr := f.generations.link()
	removeErr := f.removeUnwanted(wanted.files)
	retireErr := f.generations.retire(wanted.files, now)
	return errors.Join(
		filesErr,
		describe("a new generation", generationErr),
		describe(dataLink, linkErr),
		removeErr,
		describe("an old generation", retireErr),
	)
}

func (f *folder) ownsAll(content files) bool {
	for name := range content {
		if !f.owned[name] {
			return false
		}
	}
	return true
}

// syncFiles replaces the files in such an order that no expiry time promises more than the token beside it has.
func (f *folder) syncFiles(wanted *snapshot) error {
	var err error
	for _, name := range wanted.expiries {
		if f.promisesMore(name, wanted.files[name]) {
			err = errors.Join(err, f.syncFile(name, wanted.files))
		}
	}
	var tokenErr error
	for _, name := range wanted.tokens {
		tokenErr = errors.Join(tokenErr, f.syncFile(name, wanted.files))
	}
	for _, name := range wanted.others {
		err = errors.Join(err, f.syncFile(name, wanted.files))
	}
	if tokenErr != nil {
		return errors.Join(tokenErr, err)
	}
	for _, name := range wanted.expiries {
		err = errors.Join(err, f.syncFile(name, wanted.files))
	}
	return err
}

// promisesMore reports whether the folder states a later expiry time than the one that is to replace it.
func (f *folder) promisesMore(name string, wanted file) bool {
	path := filepath.Join(f.path, name)
	if f.verifier.holds(path, wanted) {
		return false
	}
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() {
		return false
	}
	shown, err := readFile(path, info)
	return err == nil && string(shown) > string(wanted.content) // Times in UTC and RFC 3339 sort as text.
}

// syncFile replaces one file if it differs. If a folder on its path is missing, or is no folder, that is put in whole.
func (f *folder) syncFile(name string, content files) error {
	f.owned[name] = true
	parent := f.firstMissingParent(name)
	if parent != "" {
		return describe(parent, f.stage.placeFolder(parent, filesBelow(parent, content)))
	}
	if f.verifier.holds(filepath.Join(f.path, name), content[name]) {
		return nil
	}
	return describe(name, f.stage.placeFile(name, content[name]))
}

// firstMissingParent returns the outermost parent of a file that is not a real folder, or "" if all are.
func (f *folder) firstMissingParent(name string) string {
	missing := ""
	for parent := filepath.Dir(name); parent != "."; parent = filepath.Dir(parent) {
		if !isFolder(filepath.Join(f.path, parent)) {
			missing = parent
		}
	}
	return missing
}

// filesBelow returns the files inside a folder, by their paths in that folder.
func filesBelow(parent string, content files) files {
	below := files{}
	for name, f := range content {
		inner, inside := strings.CutPrefix(name, parent+string(filepath.Separator))
		if inside {
			below[inner] = f
		}
	}
	return below
}

// removeUnwanted removes the agent's files whose keys are gone.
func (f *folder) removeUnwanted(content files) error {
	var failures error
	for name := range f.owned {
		if _, wanted := content[name]; wanted {
			continue
		}
		err := f.remove(name)
		if err == nil {
			delete(f.owned, name)
		}
		failures = errors.Join(failures, err)
	}
	return describe("a file whose key is gone", failures)
}

// remove removes a file, and the folders that this leaves empty. The file may have given way to a folder, or one of
// its folders to a file.
func (f *folder) remove(name string) error {
	f.verifier.forget(filepath.Join(f.path, name))
	if f.firstMissingParent(name) != "" || isFolder(filepath.Join(f.path, name)) {
		return nil
	}
	err := os.Remove(filepath.Join(f.path, name))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for parent := filepath.Dir(name); parent != "."; parent = filepath.Dir(parent) {
		_ = os.Remove(filepath.Join(f.path, parent)) // It fails for a folder that is not empty, which is to stay.
	}
	return nil
}

// describe says what could not be written. It leaves out the path of the call that failed, which may differ at each
// attempt, so that a lasting problem is logged once.
func describe(what string, err error) error {
	if err == nil {
		return nil
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		err = errno
	}
	return fmt.Errorf("%s: %w", what, err)
}
