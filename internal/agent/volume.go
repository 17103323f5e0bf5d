package agent

import (
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

const (
	// hiddenPrefix begins the names that kubelet, and the agent after it, keep for themselves. No key can have it.
	hiddenPrefix = ".."
	// dataLink is the link to the generation that holds a volume's current files.
	dataLink = "..data"
	// maxFileSize is more than a Secret can hold.
	maxFileSize = 1<<20 + 1
)

// access says who may read a file.
type access struct {
	mode  fs.FileMode
	group int
}

type file struct {
	content []byte
	access
}

// files are a volume's, by their paths in it.
type files map[string]file

// linkedGeneration returns the name of a volume's current generation. It is empty for a plain folder.
func linkedGeneration(volume string) string {
	generation, _ := os.Readlink(filepath.Join(volume, dataLink))
	return generation
}

// walk visits the files below a folder, by their paths in it. It follows links to files, and skips hidden names.
func walk(root string, visit func(name string, info fs.FileInfo) error) error {
	return fs.WalkDir(os.DirFS(root), ".", func(name string, entry fs.DirEntry, err error) error {
		hidden := strings.HasPrefix(name, hiddenPrefix)
		switch {
		case err != nil:
			return err
		case hidden && entry.IsDir():
			return fs.SkipDir
		case hidden || entry.IsDir():
			return nil
		}
		info, err := os.Stat(filepath.Join(root, name))
		if err != nil || !info.Mode().IsRegular() {
			return err
		}
		return visit(filepath.FromSlash(name), info)
	})
}

// stamp changes whenever a volume's files do. For one of kubelet's it costs one system call.
func stamp(volume string) string {
	generation := linkedGeneration(volume)
	if generation != "" {
		return generation
	}
	var text strings.Builder
	err := walk(volume, func(name string, info fs.FileInfo) error {
		_, err := fmt.Fprintln(&text, name, info.Size(), info.Mode(), info.ModTime().UnixNano())
		return err
	})
	return fmt.Sprint(text.String(), err)
}

// readVolume returns the files of a volume's current generation, or those of a plain folder.
func readVolume(volume string) (files, error) {
	return readFiles(filepath.Join(volume, linkedGeneration(volume)))
}

func readFiles(root string) (files, error) {
	found := files{}
	err := walk(root, func(name string, info fs.FileInfo) error {
		content, err := readFile(filepath.Join(root, name), info)
		// A copy belongs to the agent's user, whose own bits must not deny what the group's or others' allowed.
		mode := info.Mode().Perm() | 0o400
		found[name] = file{content, access{mode, groupOf(info)}}
		return err
	})
	return found, err
}

// readFile reads a regular file, up to maxFileSize.
func readFile(path string, info fs.FileInfo) ([]byte, error) {
	opened, err := os.Open(path) //nolint:gosec // It is in a folder that the agent was given.
	if err != nil {
		return nil, err
	}
	defer opened.Close()
	content := make([]byte, min(info.Size(), maxFileSize))
	_, err = io.ReadFull(opened, content)
	return content, err
}
