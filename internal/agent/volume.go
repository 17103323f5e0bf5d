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
	// hiddenPrefix starts the names that kubelet and the agent use internally. No key of a Secret can start with it.
	hiddenPrefix = ".."
	// dataLink is the name of the symlink to the generation that holds a volume's current files.
	dataLink = "..data"
	// maxFileSize limits how much of a file is read. It is one byte more than a Secret can hold, so that an oversized
	// reserve is still recognised as too large.
	maxFileSize = 1<<20 + 1
)

// permissions are a file's mode and group ID, which decide who may read it.
type permissions struct {
	mode  fs.FileMode
	group int
}

// A file is the content and the permissions of a regular file, in memory.
type file struct {
	content []byte
	permissions
}

// files is a set of files, by their paths relative to the volume or folder that holds them.
type files map[string]file

// linkedGeneration returns the name of the generation that a volume's ..data points to. It returns "" for a plain
// folder, which has no ..data.
func linkedGeneration(volume string) string {
	generation, _ := os.Readlink(filepath.Join(volume, dataLink))
	return generation
}

// walkFiles calls visit for each regular file below root, with its path relative to root. It follows symlinks to files,
// and skips the names in root that start with hiddenPrefix.
func walkFiles(root string, visit func(name string, info fs.FileInfo) error) error {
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

// fingerprint returns a text that changes whenever a volume's files do. For a volume that kubelet writes, that is the
// name of the current generation, which costs one system call. For a plain folder it is the metadata of all files.
func fingerprint(volume string) string {
	generation := linkedGeneration(volume)
	if generation != "" {
		return generation
	}
	var text strings.Builder
	err := walkFiles(volume, func(name string, info fs.FileInfo) error {
		_, err := fmt.Fprintln(&text, name, info.Size(), info.Mode(), info.ModTime().UnixNano())
		return err
	})
	return fmt.Sprint(text.String(), err)
}

// readVolume returns the files of a volume's current generation, or those of a plain folder.
func readVolume(volume string) (files, error) {
	return readFiles(filepath.Join(volume, linkedGeneration(volume)))
}

// readFiles reads the files that [walkFiles] finds below root.
func readFiles(root string) (files, error) {
	found := files{}
	err := walkFiles(root, func(name string, info fs.FileInfo) error {
		content, err := readFile(filepath.Join(root, name), info)
		// The agent may have read the original through its group or other bits. It owns the copy, where only the owner
		// bits apply to it, so it adds the owner's read bit.
		mode := info.Mode().Perm() | 0o400
		found[name] = file{content: content, permissions: permissions{mode: mode, group: groupOf(info)}}
		return err
	})
	return found, err
}

// readFile reads as many bytes of a regular file as info says that it has, but at most maxFileSize.
func readFile(path string, info fs.FileInfo) ([]byte, error) {
	opened, err := os.Open(path) //nolint:gosec // The path is below --from or --to.
	if err != nil {
		return nil, err
	}
	defer opened.Close()
	content := make([]byte, min(info.Size(), maxFileSize))
	_, err = io.ReadFull(opened, content)
	return content, err
}
