package faults

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"sync"
	"testing"

	"github.com/sott-operator/sott-operator/test/testbed"
)

// The tests mostly wait, so they run side by side. These keep them out of each other's way.
var (
	// starting lets one cluster start at a time, which leaves a core to the tests that are under way.
	starting sync.Mutex
	// busy is held by a test that keeps hundreds of tokens renewing.
	busy sync.Mutex
	// spawning guards a cluster's users and processes, which only one goroutine may add to at a time.
	spawning sync.Mutex
)

// shared is the cluster of the tests whose fault stays within namespaces of their own.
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

// startCluster returns a cluster with the shipped manifests.
func startCluster() (*testbed.Cluster, error) {
	starting.Lock()
	defer starting.Unlock()
	cluster, err := testbed.Start()
	if err != nil {
		return nil, err
	}
	err = cluster.Install(context.Background())
	if err != nil {
		return nil, errors.Join(err, cluster.Stop())
	}
	return cluster, nil
}

// joinSharedWorld returns the shared cluster. The test must keep its webhooks and operators to its own namespaces.
func joinSharedWorld(t *testing.T) *world {
	t.Helper()
	shared.once.Do(func() { shared.cluster, shared.err = startCluster() })
	w := &world{T: t, cluster: shared.cluster}
	w.must(shared.err)
	return w
}

// takeTurnAsBusyTest runs a test beside those that mostly wait, but not beside another that called this.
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

// byForm returns one value in the short form, and the other in the long form.
func byForm[T any](inShort, inLong T) T {
	if *long {
		return inLong
	}
	return inShort
}
