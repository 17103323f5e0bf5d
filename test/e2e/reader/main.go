//go:build e2e

// Command reader is the app in the pods of test/e2e. It reads its token file fifty times a second, or whenever inotify
// reports a change. It prints the time and its current token whenever the token changes, and also twice a second.
// It exits if a read fails. The tests read its output from the container's log.
package main

import (
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"
)

func main() {
	path := flag.String("file", "/sott/token", "The token's `path`.")
	watch := flag.String("watch", "", `Read only when inotify reports on the "file" or on its "folder".`)
	flag.Parse()
	signal.Ignore(syscall.SIGTERM) // Keep reading for the whole termination grace period.

	var due <-chan time.Time
	switch *watch {
	case "":
		due = time.Tick(20 * time.Millisecond)
	case "file":
		due = events(*path, fileEvents)
	case "folder":
		due = events(filepath.Dir(*path), folderEvents)
	default:
		log.Fatalf("-watch is %q", *watch)
	}

	held := read(*path)
	report(held)
	heartbeat := time.Tick(500 * time.Millisecond)
	for {
		select {
		case <-heartbeat:
			if *watch == "" {
				// If the whole process was paused, both channels are ready. Read again, so as not to report the token
				// from before the pause.
				held = read(*path)
			}
			report(held)
		case <-due:
			token := read(*path)
			if token != held {
				held = token
				report(held)
			}
		}
	}
}

func read(path string) string {
	token, err := os.ReadFile(path)
	if err != nil {
		log.Fatal(err)
	}
	return string(token)
}

func report(token string) { fmt.Println(time.Now().UnixNano(), token) }
