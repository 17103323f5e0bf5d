package agent

import (
	"cmp"
	"io/fs"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// exchange atomically swaps the files or folders at two paths.
func exchange(first, second string) error {
	return unix.Renameat2(unix.AT_FDCWD, first, unix.AT_FDCWD, second, unix.RENAME_EXCHANGE)
}

// groupOf returns the ID of a file's group.
func groupOf(info fs.FileInfo) int {
	return int(info.Sys().(*syscall.Stat_t).Gid)
}

// changeTime returns when a file's content or metadata last changed. Unlike the modification time, this time cannot
// be set by a program.
func changeTime(info fs.FileInfo) time.Time {
	return time.Unix(info.Sys().(*syscall.Stat_t).Ctim.Unix())
}

// writableSpace returns how many more bytes this user can write in a folder, or an error if none at all.
func writableSpace(folder string) (uint64, error) {
	var stat unix.Statfs_t
	if err := cmp.Or(unix.Access(folder, unix.W_OK), unix.Statfs(folder, &stat)); err != nil {
		return 0, err
	}
	if stat.Files > 0 && stat.Ffree == 0 {
		return 0, nil // The folder has room for no further file.
	}
	return stat.Bavail * uint64(stat.Bsize), nil //nolint:gosec // A block size is not negative.
}
