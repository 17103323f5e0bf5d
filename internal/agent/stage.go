package agent

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// stageName is the folder in which everything is made, so that a watcher of the agent's folder sees only finished
// files arrive.
const stageName = "..tmp"

// A stage puts files, folders and links into the agent's folder, each in one step and in place of whatever is there.
type stage struct {
	// root is the path of the agent's folder.
	root string
}

func (s stage) placeFile(name string, f file) error {
	return s.place(name, func(draft string) error { return writeFile(draft, f) })
}

func (s stage) placeLink(name, target string) error {
	return s.place(name, func(draft string) error { return os.Symlink(target, draft) })
}

func (s stage) placeFolder(name string, content files) error {
	return s.place(name, func(draft string) error {
		err := MakeFolder(draft)
		for inner, f := range content {
			path := filepath.Join(draft, inner)
			err = errors.Join(err, MakeFolder(filepath.Dir(path)), writeFile(path, f))
		}
		return err
	})
}

// place has something made at a temporary path, and moves it to its name.
func (s stage) place(name string, create func(draft string) error) error {
	draft := filepath.Join(s.root, stageName, "draft")
	err := MakeFolder(filepath.Dir(draft))
	if err != nil {
		return err
	}
	err = os.RemoveAll(draft) // An agent that was killed may have left it.
	if err != nil {
		return err
	}
	err = create(draft)
	if err == nil {
		err = replace(draft, filepath.Join(s.root, name))
	}
	return errors.Join(err, os.RemoveAll(draft))
}

// replace moves the draft to a path. What was at the path may be left at the draft's.
func replace(draft, path string) error {
	present, err := os.Lstat(path)
	if err != nil || !present.IsDir() && !isFolder(draft) {
		return os.Rename(draft, path)
	}
	// A rename cannot put a folder in place of something else, nor the reverse.
	err = exchange(draft, path)
	if err == nil {
		return nil
	}
	// Not every system can exchange two names. There, the name is missing for a moment.
	err = os.RemoveAll(path)
	if err != nil {
		return err
	}
	return os.Rename(draft, path)
}

// writeFile makes a file with its mode, whatever the umask, and with its group if the agent is in that group.
func writeFile(path string, f file) error {
	err := os.WriteFile(path, f.content, 0o600)
	if err != nil {
		return err
	}
	// This fails if the agent is not in the group. The original was then readable without it, and so is the copy.
	_ = os.Chown(path, -1, f.group)
	return os.Chmod(path, f.mode)
}

// MakeFolder makes a folder and its missing parents, such that every user may enter them whatever the umask.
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
		return nil // Another agent, with a folder beside this one's, has made it.
	}
	if err != nil {
		return err
	}
	info, err = os.Stat(path)
	if err != nil {
		return err
	}
	// Under an fsGroup, a new folder inherits the setgid bit, through which its files get that group.
	return os.Chmod(path, 0o755|info.Mode()&fs.ModeSetgid)
}

// isFolder reports whether the path is a real folder, and not a link to one.
func isFolder(path string) bool {
	info, err := os.Lstat(path)
	return err == nil && info.IsDir()
}
