//go:build compat

// Package compat runs the operator beside Flux's kustomize-controller and Prometheus. `make compat` runs it.
package compat

import (
	"os/exec"
	"testing"
	"time"

	"github.com/sott-operator/sott-operator/test/testbed"
)

type bed struct {
	*testing.T
	*testbed.Cluster
	binary string
}

func newBed(t *testing.T) bed {
	t.Parallel()
	cluster, err := testbed.Start()
	b := bed{T: t, Cluster: cluster}
	b.must(err)
	t.Cleanup(func() { b.must(cluster.Stop()) })
	b.binary, err = cluster.Build(t.Context(), "sott-operator")
	b.must(err)
	return b
}

func (b bed) must(err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func (b bed) within(timeout time.Duration, check func() error) {
	b.Helper()
	b.must(testbed.Until(b.Context(), timeout, check))
}

func (b bed) kubectl(stdin string, args ...string) string {
	b.Helper()
	out, err := b.Kubectl(b.Context(), stdin, args...)
	b.must(err)
	return out
}

func (b bed) address() string {
	b.Helper()
	address, err := testbed.FreeAddress()
	b.must(err)
	return address
}

// spawn shows the end of the program's log if the test fails.
func (b bed) spawn(program string, args ...string) *testbed.Process {
	b.Helper()
	path, err := exec.LookPath(program)
	if err != nil {
		b.Fatalf("%v; `make compat` builds Flux, and prometheus must be on PATH", err)
	}
	process, err := b.Spawn(path, args...)
	b.must(err)
	b.Cleanup(func() {
		if log := process.Log(); b.Failed() {
			b.Log(log[max(0, len(log)-3000):])
		}
	})
	return process
}
