// Command bench measures the speed and memory use of the project's programs, and compares each figure with its limit.
// Run it with `make bench`. It reads /proc, so it needs Linux.
//
// A scenario is one measurement. Those that need a cluster start their own etcd and API server, and count requests from
// that server's audit log. The operator is compared with a bare client: this same program, run with --bare, which makes
// only the writes that a token needs.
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
	// name is what --run matches, and title is the heading in the output.
	name, title string
	// long marks a scenario that runs only with --long.
	long bool
	// serverFlags are extra flags for kube-apiserver.
	serverFlags []string
	run         func(*bench)
}

var scenarios = []scenario{
	{name: "mint", title: "Minting", run: measureMint},
	{name: "issue", title: "Issuing 1,000 tokens", run: measureIssue},
	{name: "renew", title: "Renewing 1,000 tokens", run: measureRenew},
	{
		name:  "restart",
		title: "Restarting with 1,000 tokens, among 2,000 unrelated Secrets of 24 kB",
		run:   measureRestart,
	},
	{name: "large", title: "Restarting among 300 unrelated Secrets of 1 MB", run: measureLargeSecrets},
	{
		name:        "large-unstreamed",
		title:       "The same, on an API server with no streaming lists",
		run:         measureLargeSecrets,
		serverFlags: []string{"feature-gates=WatchList=false"},
	},
	{name: "tenants", title: "1,000 tokens with credentials of their own", run: measureTenants},
	{name: "source", title: "1,000 tokens in 100 namespaces, from one source", run: measureSource},
	{name: "reserves", title: "1,000 tokens with a reserve of 4h", run: measureReserves},
	{name: "agent", title: "The agent, with a reserve of 2,048 tokens", run: measureAgent},
	{name: "doctor", title: "sott doctor, with 1,000 tokens and 5,000 pods", run: measureDoctor},
	{name: "growth", title: "Issuing 10,000 tokens", run: measureGrowth, long: true},
	{
		name:  "consumers",
		title: "10,000 tokens in 1,000 namespaces, from one source",
		run:   measureSourceGrowth,
		long:  true,
	},
	{name: "scale", title: "10,000 tokens with the default validity, for two cycles", run: measureScale, long: true},
}

func main() {
	log.SetFlags(0)
	long := flag.Bool("long", false, "Add the runs with 10,000 resources, which take 20 minutes.")
	only := flag.String("run", "", "Run only the scenarios whose names match this.")
	bareJob := flag.String("bare", "", "Run as the bare client. The value is the job to do: issue or renew.")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	chosen, err := regexp.Compile(*only)
	switch {
	case err != nil:
	case *bareJob != "":
		err = runBareClient(ctx, *bareJob == "renew")
	default:
		err = runAll(ctx, chosen, *long)
	}
	stop()
	if err != nil {
		log.Fatal(err)
	}
}

// runAll runs the scenarios whose names match chosen. It fails if a figure was over its limit, or if none was checked.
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
		checked += b.checked
		missed += b.missed
	}
	if missed > 0 || checked == 0 {
		return fmt.Errorf("\n%d of %d targets were met", checked-missed, checked)
	}
	fmt.Printf("\nAll %d targets were met.\n", checked)
	return nil
}
