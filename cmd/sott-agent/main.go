// Command sott-agent is a sidecar that reads a mounted target Secret, and keeps a second folder filled with the token
// that the target's reserve has for the current time. With --check it is the startup probe for that sidecar.
//
// This package handles the flags. Package agent does the work, and docs/agent.md is the reference.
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
	to := flag.String("to", "",
		"The `folder` to write the current token to. Use a memory-backed emptyDir, or a folder in one.")
	check := flag.Bool("check", false,
		"Only check --to: exit with 0 if it holds a valid token, and with 1 if not. Use this as a startup probe.")
	optional := flag.Bool("optional", false,
		"With --check and --from: also exit with 0 while --from holds no target, as when its Secret is optional.")
	showVersion := flag.Bool("version", false, "Print the version and exit.")
	flag.Parse()
	if *showVersion {
		fmt.Println("sott-agent", version.String())
		return
	}
	missingFlag := *to == "" || (*from == "" && (!*check || *optional))
	if flag.NArg() > 0 || missingFlag {
		exitWithUsageError(errors.New("usage: sott-agent --from=DIR --to=DIR, or sott-agent --check --to=DIR"))
	}
	log.SetFlags(log.LstdFlags | log.LUTC)
	if *check {
		err := agent.Check(*to, time.Now())
		if err != nil && (!*optional || agent.HoldsTarget(*from)) {
			log.Fatal(err)
		}
		return
	}
	err := prepareFolders(*from, *to)
	if err != nil {
		exitWithUsageError(err)
	}

	// Many pods each run an agent, and an agent has little work, so use less memory at the cost of speed.
	runtime.GOMAXPROCS(1)
	debug.SetGCPercent(25)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	sidecar := agent.Agent{From: *from, To: *to, Log: func(message string) { log.Print(message) }}
	sidecar.Run(ctx)
}

// exitWithUsageError prints an error in the arguments, and exits with the status 2, as package flag does.
func exitWithUsageError(err error) {
	fmt.Fprintln(os.Stderr, err)
	os.Exit(2)
}
