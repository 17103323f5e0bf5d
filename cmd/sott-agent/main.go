// Command sott-agent is a sidecar that serves a target's reserve as plain files.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"syscall"
	"time"

	"github.com/sott-operator/sott-operator/internal/agent"
	"github.com/sott-operator/sott-operator/internal/version"
)

func main() {
	from := flag.String("from", "", "The `folder` where the target Secret is mounted.")
	to := flag.String("to", "", "The `folder` to keep current: a memory-backed emptyDir, or a folder in one.")
	check := flag.Bool("check", false, "Exit 0 if --to holds a valid token, and 1 if not. For a startup probe.")
	showVersion := flag.Bool("version", false, "Print the version and exit.")
	flag.Parse()
	if *showVersion {
		fmt.Println("sott-agent", version.String())
		return
	}
	if flag.NArg() > 0 || *to == "" || *from == "" && !*check {
		refuse(errors.New("usage: sott-agent --from=DIR --to=DIR, or sott-agent --check --to=DIR"))
	}
	log.SetFlags(log.LstdFlags | log.LUTC)
	if *check {
		err := agent.Check(*to, time.Now())
		if err != nil {
			log.Fatal(err)
		}
		return
	}
	err := prepareFolders(*from, *to)
	if err != nil {
		refuse(err)
	}

	// There is an agent in every pod, and it has little to do, so it trades speed for memory.
	runtime.GOMAXPROCS(1)
	debug.SetGCPercent(25)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	sidecar := agent.Agent{From: *from, To: *to, Log: func(message string) { log.Print(message) }}
	sidecar.Run(ctx)
}

// refuse ends the program over a mistake in its arguments.
func refuse(err error) {
	fmt.Fprintln(os.Stderr, err)
	os.Exit(2)
}
