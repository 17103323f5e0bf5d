//go:build e2e

// Command reader runs in a pod and reads its token, fifty times a second or whenever inotify reports. It prints the
// time and the token that it holds whenever that changes, and twice a second besides. It ends if a read fails.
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
	signal.Ignore(syscall.SIGTERM) // It uses all of its grace period.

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
				held = read(*path) // After a pause of the whole process, both channels are ready.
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
