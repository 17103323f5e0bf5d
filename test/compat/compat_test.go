//go:build compat

// Package compat tests the operator together with two real programs that users run beside it: Flux's
// kustomize-controller and Prometheus. `make compat` runs it.
package compat

import (
	"os/exec"
	"testing"
	"time"

	"github.com/sott-operator/sott-operator/test/testbed"
)

// A testBed is a test, its cluster, and the path of the operator's binary.
type testBed struct {
	*testing.T
	*testbed.Cluster
	binary string
}

// newTestBed marks the test as parallel, starts an empty cluster for it, and builds the operator.
func newTestBed(t *testing.T) testBed {
	t.Parallel()
	cluster, err := testbed.Start()
	b := testBed{T: t, Cluster: cluster}
	b.must(err)
	t.Cleanup(func() { b.must(cluster.Stop()) })
	b.binary, err = cluster.Build(t.Context(), "sott-operator")
	b.must(err)
	return b
}

func (b testBed) must(err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

// within fails the test unless check returns nil before the timeout.
func (b testBed) within(timeout time.Duration, check func() error) {
	b.Helper()
	b.must(testbed.Until(b.Context(), timeout, check))
}

func (b testBed) kubectl(stdin string, args ...string) string {
	b.Helper()
	out, err := b.Kubectl(b.Context(), stdin, args...)
	b.must(err)
	return out
}

func (b testBed) freeAddress() string {
	b.Helper()
	address, err := testbed.FreeAddress()
	b.must(err)
	return address
}

// spawn starts a program. If the test fails, the end of the program's log is printed.
func (b testBed) spawn(program string, args ...string) *testbed.Process {
	b.Helper()
	path, err := exec.LookPath(program)
	if err != nil {
		b.Fatalf("%v; `make compat` builds Flux, and prometheus must be on PATH", err)
	}
	process, err := b.Spawn(path, args...)
	b.must(err)
	b.Cleanup(func() {
		if b.Failed() {
			log := process.Log()
			b.Log(log[max(0, len(log)-3000):])
		}
	})
	return process
}
