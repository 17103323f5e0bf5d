package agent

import (
	"bytes"
	"io/fs"
	"os"
	"time"
)

// settleTime is how long a file must have been unchanged before its change time is trusted. The kernel's timestamps are
// coarse, so a file that has only just changed can change again and keep the same time. This is longer than their tick.
const settleTime = 100 * time.Millisecond

// A verifier checks whether files still hold what the agent wrote. It reads a file again only if the file's metadata
// has changed. That keeps the agent nearly idle, and avoids inotify events that would wake the app's watchers.
type verifier struct {
	// verified has the files that were found to be correct, by path.
	verified map[string]verifiedFile
}

// A verifiedFile is the content that a file was found to have, and its metadata at that time.
type verifiedFile struct {
	info    fs.FileInfo
	content []byte
}

// matches reports whether the path is a regular file with the wanted content and mode.
func (v *verifier) matches(path string, wanted file) bool {
	info, err := os.Lstat(path)
	if err != nil || info.Mode() != wanted.mode || info.Size() != int64(len(wanted.content)) {
		return false
	}
	last, known := v.verified[path]
	unchanged := known && os.SameFile(last.info, info) && changeTime(last.info).Equal(changeTime(info))
	if unchanged {
		return bytes.Equal(last.content, wanted.content)
	}
	content, err := readFile(path, info)
	if err != nil || !bytes.Equal(content, wanted.content) {
		return false
	}
	if time.Since(changeTime(info)) > settleTime {
		if v.verified == nil {
			v.verified = map[string]verifiedFile{}
		}
		v.verified[path] = verifiedFile{info: info, content: wanted.content}
	}
	return true
}

// forget drops the entry for a path that is no longer in use.
func (v *verifier) forget(path string) { delete(v.verified, path) }
