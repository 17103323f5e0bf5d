package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/sott-operator/sott-operator/internal/agent"
)

// prepareFolders checks that --from is a folder and that --to is outside it, and creates --to if it does not exist.
func prepareFolders(from, to string) error {
	const fix = "mount the whole target at --from, and an emptyDir at --to or above it"
	source, err := os.Stat(from)
	if err != nil {
		return fmt.Errorf("%w; %s", err, fix)
	}
	if !source.IsDir() || isWithin(to, source) {
		return errors.New("--from must be a folder, and --to must be another folder outside it; " + fix)
	}
	err = agent.MakeFolder(to)
	if err != nil {
		return fmt.Errorf("--to is not a folder, and cannot be created: %w; %s", err, fix)
	}
	return nil
}

// isWithin reports whether a path is the given folder or is inside it. The path need not exist.
func isWithin(path string, folder fs.FileInfo) bool {
	path, err := filepath.Abs(path)
	if err != nil {
		return false
	}
	for {
		info, err := os.Stat(path)
		if err == nil && os.SameFile(info, folder) {
			return true
		}
		parent := filepath.Dir(path)
		if parent == path {
			return false
		}
		path = parent
	}
}
