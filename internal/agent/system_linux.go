package agent

import (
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
