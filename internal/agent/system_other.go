//go:build !linux

package agent

import (
	"errors"
	"io/fs"
	"time"
)

// The agent runs on Linux. These fallbacks let it be built and tried on other systems.

func exchange(_, _ string) error { return errors.ErrUnsupported }

// groupOf returns -1, which tells [os.Chown] not to change a file's group.
func groupOf(fs.FileInfo) int { return -1 }

func changeTime(info fs.FileInfo) time.Time { return info.ModTime() }

func writableSpace(string) (uint64, error) { return 0, errors.ErrUnsupported }
