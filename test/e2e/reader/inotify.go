//go:build e2e

package main

import (
	"errors"
	"log"
	"time"

	"golang.org/x/sys/unix"
)

// These are the inotify events that tell an app of a new token in a mounted Secret.
const (
	fileEvents   = unix.IN_MODIFY | unix.IN_DELETE_SELF | unix.IN_MOVE_SELF
	folderEvents = unix.IN_CREATE | unix.IN_MOVED_TO
)

// events returns a channel that gets the time whenever inotify reports on a path. The path is watched anew before each
// send, because a watch ends when its file is deleted.
func events(path string, mask uint32) <-chan time.Time {
	queue, err := unix.InotifyInit()
	if err != nil {
		log.Fatal(err)
	}
	watch := func() {
		_, err := unix.InotifyAddWatch(queue, path, mask)
		if err != nil {
			log.Fatal(err)
		}
	}
	watch()
	reports := make(chan time.Time)
	go func() {
		buffer := make([]byte, 4096)
		for {
			_, err := unix.Read(queue, buffer)
			if errors.Is(err, unix.EINTR) {
				continue
			}
			if err != nil {
				log.Fatal(err)
			}
			watch()
			reports <- time.Now()
		}
	}()
	return reports
}
