// Command bench measures the operator's binary beside a bare client, on one real
// API server, with requests counted on the server's side. Run it with `make bench`.
// It reads /proc, so it needs Linux.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"regexp"
	"runtime"
	"syscall"
)

type scenario struct {
	name, title string
	long        bool
	serverFlags []string
	run         func(*bench)
}

var scenarios = []scenario{
	{name: "mint", title: "Minting", run: mint},
	{name: "issue", title: "Issuing 1,000 tokens", run: issue},
	{name: "renew", title: "Renewing 1,000 tokens", run: renew},
	{name: "restart", title: "Restarting with 1,000 tokens, among 2,000 unrelated Secrets of 24 kB", run: restart},
	{name: "large", title: "Restarting among 300 unrelated Secrets of 1 MB", run: amongLarge(true)},
	{name: "large-unstreamed", title: "The same, on an API server with no streaming lists", run: amongLarge(false), serverFlags: []string{"feature-gates=WatchList=false"}},
	{name: "tenants", title: "1,000 tokens with credentials of their own", run: tenants},
	{name: "reserves", title: "1,000 tokens with a reserve of 4h", run: reserves},
	{name: "agent", title: "The agent, with a reserve of 2,048 tokens", run: sidecar},
	{name: "doctor", title: "sott doctor, with 1,000 tokens and 5,000 pods", run: doctorAtScale},
	{name: "growth", title: "Issuing 10,000 tokens", run: growth, long: true},
	{name: "scale", title: "10,000 tokens with the default validity, for two cycles", run: scale, long: true},
}

func main() {
	log.SetFlags(0)
	long := flag.Bool("long", false, "Add the runs with 10,000 resources, which take 25 minutes.")
	only := flag.String("run", "", "Run only the scenarios whose names match this.")
	bareJob := flag.String("bare", "", "Be the bare client, and issue or renew every token.")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	chosen, err := regexp.Compile(*only)
	switch {
	case err != nil:
	case *bareJob != "":
		err = bare(ctx, *bareJob == "renew")
	default:
		err = runAll(ctx, chosen, *long)
	}
	if stop(); err != nil {
		log.Fatal(err)
	}
}

func runAll(ctx context.Context, chosen *regexp.Regexp, long bool) error {
	fmt.Printf("%d cores, %s/%s, etcd's fsync off\n", runtime.NumCPU(), runtime.GOOS, runtime.GOARCH)
	var checked, missed int
	for _, s := range scenarios {
		if s.long && !long || !chosen.MatchString(s.name) {
			continue
		}
		fmt.Printf("\n%s (%s)\n", s.title, s.name)
		b := &bench{ctx: ctx, serverFlags: s.serverFlags}
		if err := b.run(s.run); err != nil {
			return fmt.Errorf("%s: %w", s.name, err)
		}
		checked, missed = checked+b.checked, missed+b.missed
	}
	if missed > 0 || checked == 0 {
		return fmt.Errorf("\n%d of %d targets were met", checked-missed, checked)
	}
	fmt.Printf("\nAll %d targets were met.\n", checked)
	return nil
}
