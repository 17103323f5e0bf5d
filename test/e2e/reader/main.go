//go:build e2e

// Command reader runs in a pod and reads its token fifty times a second. It
// prints the time and the token whenever that changes, and twice a second besides.
package main

import (
	"fmt"
	"log"
	"os"
	"os/signal"
	"syscall"
	"time"
)

func main() {
	signal.Ignore(syscall.SIGTERM) // It uses all of its grace period.
	var last string
	var printed time.Time
	for range time.Tick(20 * time.Millisecond) {
		token, err := os.ReadFile("/sott/token")
		if err != nil {
			log.Fatal(err)
		}
		if now := time.Now(); string(token) != last || now.Sub(printed) > 500*time.Millisecond {
			last, printed = string(token), now
			fmt.Println(now.UnixNano(), last)
		}
	}
}
