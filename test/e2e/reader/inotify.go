//go:build e2e

package main

import (
	"errors"
	"log"
	"time"

	"golang.org/x/sys/unix"
)

// The events that tell an app of a new token in a mounted Secret.
const (
	fileEvents   = unix.IN_MODIFY | unix.IN_DELETE_SELF | unix.IN_MOVE_SELF
	folderEvents = unix.IN_CREATE | unix.IN_MOVED_TO
)

// events sends the time whenever inotify reports on a path. It first watches the path again, since a watch ends with
// the file that it was set on.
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
