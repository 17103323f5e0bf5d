package main

import (
	"os"
	"path/filepath"
	"testing"
)

func TestASubfolderThatIsNotThereIsMade(t *testing.T) {
	to := filepath.Join(t.TempDir(), "tokens", "signup")
	err := prepareFolders(t.TempDir(), to)
	if err != nil {
		t.Fatal(err)
	}
	info, err := os.Stat(to)
	if err != nil || info.Mode().Perm() != 0o755 {
		t.Errorf("got %v, %v", info, err)
	}
}

func TestFoldersThatCannotWorkAreRefused(t *testing.T) {
	from := t.TempDir()
	file := filepath.Join(t.TempDir(), "file")
	err := os.WriteFile(file, nil, 0o600)
	if err != nil {
		t.Fatal(err)
	}
	for name, folders := range map[string]struct{ from, to string }{
		"--from is missing":     {filepath.Join(from, "missing"), t.TempDir()},
		"--from is a file":      {file, t.TempDir()},
		"--to is a file":        {from, file},
		"--to is --from":        {from, from},
		"--to is inside --from": {from, filepath.Join(from, "inner")},
	} {
		if prepareFolders(folders.from, folders.to) == nil {
			t.Errorf("%s, and it is accepted", name)
		}
	}
}
