package agent

import (
	"bytes"
	"io/fs"
	"os"
	"time"
)

// settleTime is more than the steps in which the kernel stamps files. A file that changed more recently can change
// again and keep its stamp.
const settleTime = 100 * time.Millisecond

// A verifier tells whether files still hold what was written. It reads a file again only when its metadata has
// changed, which keeps the agent idle, and does not wake the app's watchers.
type verifier struct {
	seen map[string]sighting
}

// A sighting is the content that a file was found to have, and its metadata at that time.
type sighting struct {
	info    fs.FileInfo
	content []byte
}

// holds reports whether the path is a regular file with the wanted content and mode.
func (v *verifier) holds(path string, wanted file) bool {
	info, err := os.Lstat(path)
	if err != nil || info.Mode() != wanted.mode || info.Size() != int64(len(wanted.content)) {
		return false
	}
	last, known := v.seen[path]
	if known && os.SameFile(last.info, info) && changeTime(last.info).Equal(changeTime(info)) {
		return bytes.Equal(last.content, wanted.content)
	}
	content, err := readFile(path, info)
	if err != nil || !bytes.Equal(content, wanted.content) {
		return false
	}
	if time.Since(changeTime(info)) > settleTime {
		if v.seen == nil {
			v.seen = map[string]sighting{}
		}
		v.seen[path] = sighting{info, wanted.content}
	}
	return true
}

// forget drops what is known of a path that is no longer in use.
func (v *verifier) forget(path string) { delete(v.seen, path) }
