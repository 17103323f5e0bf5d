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

// An outputFolder writes the folder that the app reads. The package comment shows its layout.
type outputFolder struct {
	path        string
	staging     stagingArea
	generations *generations
	// verifier checks the top-level files, which are all those outside the generations.
	verifier *verifier
	// owned has the relative paths of the files that this agent or an earlier one wrote. When a key leaves the target,
	// its file is removed. Files that anything else put into the folder are left alone.
	owned map[string]bool
}

// openOutputFolder takes over the files and generations that an earlier agent left at a path. It writes nothing.
func openOutputFolder(path string) *outputFolder {
	f := &outputFolder{
		path:        path,
		staging:     stagingArea{root: path},
		generations: findGenerations(path),
		verifier:    &verifier{},
		owned:       map[string]bool{},
	}
	for _, name := range f.generations.fileNames() {
		f.owned[name] = true
	}
	// An older version of the agent writes kubelet's layout, in which each top-level name is a symlink into ..data.
	entries, _ := os.ReadDir(path)
	for _, entry := range entries {
		linkTarget, _ := os.Readlink(filepath.Join(path, entry.Name()))
		if linkTarget == filepath.Join(dataLink, entry.Name()) {
			f.owned[entry.Name()] = true
		}
	}
	return f
}

// sync makes the folder hold a snapshot, and writes only what differs. If one part fails, the others still run.
//
// The top-level files are written before the new generation, so that at most three copies of the files take up space.
// ..data is switched after both, so that a watcher that waits for ..data finds every file already updated.
func (f *outputFolder) sync(wanted *snapshot, now time.Time) error {
	if !f.ownsAll(wanted.files) {
		// There are new names, so write the generation first. If this agent is killed halfway, the next one learns
		// from the generation that it owns those names.
		_ = f.generations.ensureCurrent(wanted) // If this fails, it is tried again below.
	}
	filesErr := f.syncFiles(wanted)
	generationErr := f.generations.ensureCurrent(wanted)
	linkErr := f.generations.linkCurrent()
	removeErr := f.removeUnwanted(wanted.files)
	retireErr := f.generations.retireOld(wanted.files, now)
	return errors.Join(
		filesErr,
		wrapWriteError("a new generation", generationErr),
		wrapWriteError(dataLink, linkErr),
		removeErr,
		wrapWriteError("an old generation", retireErr),
	)
}

// ownsAll reports whether every one of the files is in owned.
func (f *outputFolder) ownsAll(content files) bool {
	for name := range content {
		if !f.owned[name] {
			return false
		}
	}
	return true
}

// syncFiles updates the top-level files, in such an order that an expiry file never shows a later time than the expiry
// of the token beside it. An expiry time that moves back is written before the tokens. Any other is written after them,
// and only if all tokens were written.
func (f *outputFolder) syncFiles(wanted *snapshot) error {
	var err error
	for _, name := range wanted.expiryPaths {
		if f.showsLaterExpiry(name, wanted.files[name]) {
			err = errors.Join(err, f.syncFile(name, wanted.files))
		}
	}
	var tokenErr error
	for _, name := range wanted.tokenPaths {
		tokenErr = errors.Join(tokenErr, f.syncFile(name, wanted.files))
	}
	for _, name := range wanted.otherPaths {
		err = errors.Join(err, f.syncFile(name, wanted.files))
	}
	if tokenErr != nil {
		return errors.Join(tokenErr, err)
	}
	for _, name := range wanted.expiryPaths {
		err = errors.Join(err, f.syncFile(name, wanted.files))
	}
	return err
}

// showsLaterExpiry reports whether an expiry file in the folder holds a later time than the file that will replace it.
func (f *outputFolder) showsLaterExpiry(name string, wanted file) bool {
	path := filepath.Join(f.path, name)
	if f.verifier.matches(path, wanted) {
		return false
	}
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() {
		return false
	}
	shown, err := readFile(path, info)
	return err == nil && string(shown) > string(wanted.content) // RFC 3339 times in UTC can be compared as text.
}

// syncFile replaces one file if it differs from the wanted content. If one of the file's parent folders is missing or
// is not a real folder, syncFile puts that whole folder in place instead, with all of its files.
func (f *outputFolder) syncFile(name string, content files) error {
	f.owned[name] = true
	parent := f.outermostMissingParent(name)
	if parent != "" {
		err := f.staging.placeFolder(parent, filesBelow(parent, content))
		return wrapWriteError(parent, err)
	}
	if f.verifier.matches(filepath.Join(f.path, name), content[name]) {
		return nil
	}
	err := f.staging.placeFile(name, content[name])
	return wrapWriteError(name, err)
}

// outermostMissingParent returns the outermost parent of a file that is not a real folder, or "" if all of them are.
func (f *outputFolder) outermostMissingParent(name string) string {
	missing := ""
	for parent := filepath.Dir(name); parent != "."; parent = filepath.Dir(parent) {
		if !isFolder(filepath.Join(f.path, parent)) {
			missing = parent
		}
	}
	return missing
}

// filesBelow returns the files that are inside a folder, with their paths relative to that folder.
func filesBelow(parent string, content files) files {
	below := files{}
	for name, f := range content {
		relative, inside := strings.CutPrefix(name, parent+string(filepath.Separator))
		if inside {
			below[relative] = f
		}
	}
	return below
}

// removeUnwanted removes the owned files that are not in the wanted content, because their keys have left the volume.
func (f *outputFolder) removeUnwanted(content files) error {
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
	return wrapWriteError("a file whose key is gone", failures)
}

// remove removes a file, and any parent folders that this leaves empty. It removes nothing if a folder has replaced
// the file, or a file has replaced one of its parent folders, since the file is then already gone.
func (f *outputFolder) remove(name string) error {
	path := filepath.Join(f.path, name)
	f.verifier.forget(path)
	if f.outermostMissingParent(name) != "" || isFolder(path) {
		return nil
	}
	err := os.Remove(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for parent := filepath.Dir(name); parent != "."; parent = filepath.Dir(parent) {
		_ = os.Remove(filepath.Join(f.path, parent)) // This fails for a folder that is not empty, as intended.
	}
	return nil
}

// wrapWriteError prefixes an error with what could not be written, and returns nil for a nil error.
//
// From the error of a system call it keeps only the errno. The path in such an error may differ at each attempt, and
// a lasting problem must keep the same text in order to be logged only once.
func wrapWriteError(what string, err error) error {
	if err == nil {
		return nil
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		err = errno
	}
	return fmt.Errorf("%s: %w", what, err)
}
