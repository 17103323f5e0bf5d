package agent

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// stagingFolderName is the hidden folder in which every file, folder and symlink is created before it is moved into
// place. A watcher of the output folder therefore sees only finished files arrive.
const stagingFolderName = "..tmp"

// A stagingArea puts files, folders and symlinks into the output folder atomically, replacing whatever has the same
// name. The names that its methods take are relative to the output folder.
type stagingArea struct {
	// root is the path of the output folder.
	root string
}

func (s stagingArea) placeFile(name string, f file) error {
	return s.place(name, func(draft string) error { return writeFile(draft, f) })
}

func (s stagingArea) placeLink(name, target string) error {
	return s.place(name, func(draft string) error { return os.Symlink(target, draft) })
}

func (s stagingArea) placeFolder(name string, content files) error {
	return s.place(name, func(draft string) error {
		err := MakeFolder(draft)
		for relative, f := range content {
			path := filepath.Join(draft, relative)
			err = errors.Join(err, MakeFolder(filepath.Dir(path)), writeFile(path, f))
		}
		return err
	})
}

// place calls create to make a draft at a temporary path, and then moves the draft to the given name.
func (s stagingArea) place(name string, create func(draft string) error) error {
	draft := filepath.Join(s.root, stagingFolderName, "draft")
	err := MakeFolder(filepath.Dir(draft))
	if err != nil {
		return err
	}
	err = os.RemoveAll(draft) // An agent that was killed may have left a draft behind.
	if err != nil {
		return err
	}
	err = create(draft)
	if err == nil {
		err = replace(draft, filepath.Join(s.root, name))
	}
	return errors.Join(err, os.RemoveAll(draft))
}

// replace moves a draft to a path. Whatever was at that path may end up at the draft's path, for the caller to remove.
func replace(draft, path string) error {
	existing, err := os.Lstat(path)
	involvesFolder := err == nil && (existing.IsDir() || isFolder(draft))
	if !involvesFolder {
		return os.Rename(draft, path)
	}
	// A rename cannot replace an existing name with a folder, or replace a folder. Exchange the two names instead.
	err = exchange(draft, path)
	if err == nil {
		return nil
	}
	// Not every system can exchange two names. With this fallback, the path is missing for a moment.
	err = os.RemoveAll(path)
	if err != nil {
		return err
	}
	return os.Rename(draft, path)
}

// writeFile creates a file with the mode of f, regardless of the umask. It also sets the group of f, if the agent is a
// member of that group.
func writeFile(path string, f file) error {
	err := os.WriteFile(path, f.content, 0o600)
	if err != nil {
		return err
	}
	// Chown fails if the agent is not in the group. In that case the agent could read the original without the group,
	// so the copy is readable without it too.
	_ = os.Chown(path, -1, f.group)
	return os.Chmod(path, f.mode)
}

// MakeFolder creates a folder and any missing parents. Unlike [os.MkdirAll], it gives them the mode 0755 regardless of
// the umask, so that an app that runs as another user can enter them.
func MakeFolder(path string) error {
	path = filepath.Clean(path)
	info, err := os.Stat(path)
	if err == nil && info.IsDir() {
		return nil
	}
	parent := filepath.Dir(path)
	if parent != path {
		err = MakeFolder(parent)
	}
	if err != nil {
		return err
	}
	err = os.Mkdir(path, 0o755) //nolint:gosec // The app may run as another user, and the volume is the pod's own.
	if errors.Is(err, fs.ErrExist) && isFolder(path) {
		return nil // Another agent that shares the emptyDir has just created it.
	}
	if err != nil {
		return err
	}
	info, err = os.Stat(path)
	if err != nil {
		return err
	}
	// In a pod with an fsGroup, a new folder inherits the setgid bit. Keep the bit, so that new files get that group.
	return os.Chmod(path, 0o755|info.Mode()&fs.ModeSetgid)
}

// isFolder reports whether the path is a real folder, and not a symlink to one.
func isFolder(path string) bool {
	info, err := os.Lstat(path)
	return err == nil && info.IsDir()
}
