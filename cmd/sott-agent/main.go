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
	to := flag.String("to", "", "The `folder` to keep current: a memory-backed emptyDir that the app mounts.")
	check := flag.Bool("check", false, "Exit 0 if --to holds a valid token, and 1 if not. For a startup probe.")
	showVersion := flag.Bool("version", false, "Print the version and exit.")
	flag.Parse()
	if *showVersion {
		fmt.Println("sott-agent", version.String())
		return
	}
	if err := checkUsage(*from, *to, *check); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(2)
	}
	log.SetFlags(log.LstdFlags | log.LUTC)
	if *check {
		if err := agent.Check(*to, time.Now()); err != nil {
			log.Fatal(err)
		}
		return
	}

	// There is one in every pod, and it has little to do.
	runtime.GOMAXPROCS(1)
	debug.SetGCPercent(25)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	(&agent.Agent{From: *from, To: *to, Log: func(message string) { log.Print(message) }}).Run(ctx)
}

func checkUsage(from, to string, check bool) error {
	if flag.NArg() > 0 || to == "" || from == "" && !check {
		return errors.New("usage: sott-agent --from=DIR --to=DIR, or sott-agent --check --to=DIR")
	}
	if check {
		return nil
	}
	source, fromErr := os.Stat(from)
	destination, toErr := os.Stat(to)
	switch err := errors.Join(fromErr, toErr); {
	case err != nil:
		return fmt.Errorf("%w; mount the target at --from, and an emptyDir at --to", err)
	case !source.IsDir() || !destination.IsDir() || os.SameFile(source, destination):
		return errors.New("--from and --to must be two folders; mount the whole target at the first, and an emptyDir at the second")
	}
	return nil
}
