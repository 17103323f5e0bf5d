package agent

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// dataLink is the link through which kubelet, and the agent after it, swap all of a volume's files in one step.
const dataLink = "..data"

// maxFileSize is more than a Secret can hold.
const maxFileSize = 1<<20 + 1

type file struct {
	content []byte
	mode    fs.FileMode
}

// files are a volume's, by their paths in it.
type files map[string]file

// walk visits the files of a volume, and returns the folder that they are really in.
func walk(volume string, visit func(name string, info fs.FileInfo) error) (string, error) {
	root := volume
	if generation, err := os.Readlink(filepath.Join(volume, dataLink)); err == nil {
		root = filepath.Join(volume, generation)
	}
	return root, fs.WalkDir(os.DirFS(root), ".", func(name string, entry fs.DirEntry, err error) error {
		if hidden := strings.HasPrefix(name, ".."); err != nil || name == "." || hidden && !entry.IsDir() {
			return err
		} else if hidden {
			return fs.SkipDir
		}
		info, err := os.Stat(filepath.Join(root, name))
		if err != nil || !info.Mode().IsRegular() {
			return err
		}
		return visit(filepath.Join(root, name), info)
	})
}

// stamp changes whenever a volume's files do. For one of kubelet's it costs one system call.
func stamp(volume string) string {
	if generation, err := os.Readlink(filepath.Join(volume, dataLink)); err == nil {
		return generation
	}
	var text strings.Builder
	_, err := walk(volume, func(path string, info fs.FileInfo) error {
		_, err := fmt.Fprintln(&text, path, info.Size(), info.ModTime().UnixNano())
		return err
	})
	return fmt.Sprint(text.String(), err)
}

func readVolume(volume string) (files, error) {
	byPath := files{}
	root, err := walk(volume, func(path string, info fs.FileInfo) error {
		source, err := os.Open(path) //nolint:gosec // The folder that the agent was given.
		if err != nil {
			return err
		}
		defer source.Close()
		content := make([]byte, min(info.Size(), maxFileSize))
		_, err = io.ReadFull(source, content)
		byPath[path] = file{content, info.Mode().Perm()}
		return err
	})
	found := files{}
	for path, f := range byPath {
		name, _ := filepath.Rel(root, path)
		found[name] = f
	}
	return found, err
}

// writeVolume replaces a volume's files in one step. The new generation's name starts with the label.
//
//nolint:gosec // The app may run as another user, and the volume is the pod's own.
func writeVolume(volume, label string, content files) error {
	generation, err := os.MkdirTemp(volume, ".."+label+"_")
	if err != nil {
		return err
	}
	previous, _ := os.Readlink(filepath.Join(volume, dataLink))
	visible := map[string]bool{}
	err = os.Chmod(generation, 0o755|fs.ModeSetgid)
	for name, f := range content {
		path := filepath.Join(generation, name)
		err = errors.Join(err, os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, f.content, f.mode), os.Chmod(path, f.mode))
		top, _, _ := strings.Cut(name, string(filepath.Separator))
		visible[top] = true
	}
	if err == nil {
		err = link(volume, dataLink, filepath.Base(generation))
	}
	if err != nil {
		return errors.Join(err, os.RemoveAll(generation))
	}
	for name := range visible {
		err = errors.Join(err, link(volume, name, filepath.Join(dataLink, name)))
	}
	// The generation before stays, for a reader that is halfway along its path.
	visible[dataLink], visible[filepath.Base(generation)], visible[previous] = true, true, true
	return errors.Join(err, removeOwn(volume, visible))
}

func link(volume, name, target string) error {
	if present, _ := os.Readlink(filepath.Join(volume, name)); present == target {
		return nil
	}
	temporary := filepath.Join(volume, "..link")
	_ = os.Remove(temporary) // An agent that was killed may have left it.
	if err := os.Symlink(target, temporary); err != nil {
		return err
	}
	return os.Rename(temporary, filepath.Join(volume, name))
}

// removeOwn removes the links and generations that are not to be kept, and nothing that others put there.
func removeOwn(volume string, keep map[string]bool) error {
	entries, err := os.ReadDir(volume)
	for _, entry := range entries {
		name := entry.Name()
		if keep[name] {
			continue
		}
		if target, _ := os.Readlink(filepath.Join(volume, name)); strings.HasPrefix(name, "..") || target == filepath.Join(dataLink, name) {
			err = errors.Join(err, os.RemoveAll(filepath.Join(volume, name)))
		}
	}
	return err
}
