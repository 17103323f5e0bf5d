package main

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/sott-operator/sott-operator/pkg/loginradius"
	"github.com/sott-operator/sott-operator/test/testbed"
)

const (
	rounds = 5
	// These limits, for 1,000 resources, guard against regression. The ratios are to the bare client.
	memoryMiB    = 64
	maxTimeRatio = 1.6
	maxCPURatio  = 2.5
)

// measureMint compares minting with a Minter that is reused and with one whose key is derived for each token. It is the
// same measurement as BenchmarkMint in pkg/loginradius, and also computes the ratio.
func measureMint(b *bench) {
	perMint := func(minter func() *loginradius.Minter) float64 {
		now := time.Now()
		return float64(testing.Benchmark(func(timer *testing.B) {
			for timer.Loop() {
				_, _ = minter().Mint(now, now.Add(10*time.Minute))
			}
		}).NsPerOp())
	}
	kept := perMint(testbed.Minter)
	derived := perMint(func() *loginradius.Minter {
		minter, _ := loginradius.NewMinter(testbed.APIKey, testbed.APISecret)
		return minter
	})
	note("key kept, key derived each time", "%.0f ns, %.2f ms: 1/%.0f", kept, derived/1e6, derived/kept)
	b.atMost("3,000 mints / one that derives", 3000*kept/derived, 1)
}

// measureIssue compares the time that the operator and the bare client take to issue 1,000 tokens. The two alternate.
// The first round only warms up the API server, and its times are not counted.
func measureIssue(b *bench) {
	var bare, ours, ratiosFromStart, ratiosFromFirstWrite []float64
	var peak float64
	var kinds map[string]int
	for round := range rounds + 1 {
		client := b.issue(thousand, b.bareIssuer)
		client.Kill()

		operator := b.issue(thousand, b.plainOperator)
		peak = max(peak, operator.peakMiB())
		kinds, _ = operator.count()
		operator.Kill()
		if round > 0 {
			bare = append(bare, client.sinceStart)
			ours = append(ours, operator.sinceStart)
			ratiosFromStart = append(ratiosFromStart, operator.sinceStart/client.sinceStart)
			ratiosFromFirstWrite = append(ratiosFromFirstWrite, operator.sinceFirstWrite/client.sinceFirstWrite)
		}
	}
	note("the operator's requests by then", "%v", kinds)
	note("bare client, seconds from its start", "%.2f", bare)
	note("operator, seconds from its start", "%.2f", ours)
	b.atMost("operator / bare, median", median(ratiosFromStart), maxTimeRatio)
	b.atMost("the same, from each one's first write", median(ratiosFromFirstWrite), maxTimeRatio)
	b.atMost("peak memory, MiB", peak, memoryMiB)
}

// measureRenew measures the requests and the CPU time of two routine renewals of each token, including the idle time
// between them.
func measureRenew(b *bench) {
	b.resetResources(thousand, 80*time.Second)
	operator := b.operator()
	operator.await(thousand, "create events")
	if kinds, _ := operator.count(); kinds["patch secrets"] > 0 {
		must(fmt.Errorf("renewals began before the first issue was over: %v", kinds))
	}
	operator.mark()
	operator.await(2*thousand, statusWrite)
	time.Sleep(2 * time.Second) // Include the cost of the watch events that the operator's own writes cause.
	ours := operator.cpu() / (2 * thousand)
	peak := operator.peakMiB()
	kinds, _ := operator.count()
	requests := len(operator.requests())
	operator.Kill()

	var bare []float64
	for range 3 {
		time.Sleep(time.Second) // A token minted in the same second would not change the Secret.
		client := b.bareClient("renew")
		client.await(thousand, statusWrite)
		must(testbed.Until(b.ctx, time.Minute, func() error {
			cpu, err := time.ParseDuration(strings.TrimSpace(client.Log()))
			if err == nil {
				bare = append(bare, cpu.Seconds()/thousand)
			}
			return err
		}))
		client.Kill()
	}
	note("requests", "%v", kinds)
	b.atMost("requests a renewal", float64(requests)/(2*thousand), 2)
	note("CPU a renewal: operator, bare client", "%.2f ms, %.2f ms", ours.Seconds()*1e3, median(bare)*1e3)
	b.atMost("operator / bare", ours.Seconds()/median(bare), maxCPURatio)
	b.atMost("peak memory, MiB", peak, memoryMiB)
}
