package faults

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/sott-operator/sott-operator/test/testbed"
)

// The tests spend most of their time waiting, so they run in parallel. These locks keep them from disturbing each
// other.
var (
	// starting lets one cluster start at a time, which leaves a CPU core for the tests that are already running.
	starting sync.Mutex
	// busy is held by a test that keeps hundreds of tokens renewing, so that only one such test runs at a time.
	busy sync.Mutex
	// spawning guards a cluster's users and processes, which only one goroutine may add to at a time.
	spawning sync.Mutex
)

// shared is the cluster for all tests whose fault affects only their own namespaces. The first of them starts it.
var shared struct {
	once    sync.Once
	cluster *testbed.Cluster
	err     error
}

func TestMain(m *testing.M) {
	err := run(m)
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// run builds the operator unless -operator names a binary, runs the tests, and stops the shared cluster.
func run(m *testing.M) error {
	// The default is the number of cores, which is far too few for tests that wait.
	err := flag.Set("test.parallel", "32")
	if err != nil {
		return err
	}
	flag.Parse()

	if *binary == "" {
		dir, err := os.MkdirTemp("", "sott-faults-")
		if err != nil {
			return err
		}
		defer func() { _ = os.RemoveAll(dir) }()
		*binary, err = testbed.Build(context.Background(), dir, "sott-operator")
		if err != nil {
			return err
		}
	}

	m.Run() // The process exits with its result.
	if shared.cluster == nil {
		return nil
	}
	return shared.cluster.Stop()
}

// startCluster starts a cluster whose API server has these further flags, and installs the shipped manifests.
func startCluster(flags ...string) (*testbed.Cluster, error) {
	starting.Lock()
	defer starting.Unlock()
	cluster, err := testbed.Start(flags...)
	if err != nil {
		return nil, err
	}
	err = cluster.Install(context.Background())
	if err != nil {
		return nil, errors.Join(err, cluster.Stop())
	}
	return cluster, nil
}

// joinSharedWorld returns a world on the shared cluster. The test must restrict its webhooks and operators to its own
// namespaces.
func joinSharedWorld(t *testing.T) *world {
	t.Helper()
	shared.once.Do(func() {
		// Dozens of operators run here under one service account. With the default of 600 seats, the requests that hang
		// for some tests would throttle the others. A test of seats has a cluster of its own.
		shared.cluster, shared.err = startCluster("max-requests-inflight=8000", "max-mutating-requests-inflight=4000")
	})
	w := &world{T: t, cluster: shared.cluster}
	w.must(shared.err)
	return w
}

// takeTurnAsBusyTest runs a test in parallel with the others, but never at the same time as another test that calls
// this function.
func takeTurnAsBusyTest(t *testing.T) {
	t.Parallel()
	busy.Lock()
	t.Cleanup(busy.Unlock)
}

// runAloneIfLong gives a test the machine to itself in the long form, where its limits are exact.
func runAloneIfLong(t *testing.T) {
	if !*long {
		t.Parallel()
	}
}

// runAloneIfLongOrRace is runAloneIfLong for a test that builds large reserves. With the race detector that needs both
// cores, so the test then runs alone in the short form too.
func runAloneIfLongOrRace(t *testing.T) {
	if !testbed.RaceDetector() {
		runAloneIfLong(t)
	}
}

// byForm returns inShort in the short form of the tests, and inLong in the long form.
func byForm[T any](inShort, inLong T) T {
	if *long {
		return inLong
	}
	return inShort
}

// secondsByForm is byForm for a duration that is given in seconds.
func secondsByForm(inShort, inLong int) time.Duration {
	return time.Duration(byForm(inShort, inLong)) * time.Second
}
