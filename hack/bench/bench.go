package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

const (
	namespace = "default"
	workers   = 16
	thousand  = 1000

	// statusWrite is how [testbed.Request] prints a request that writes a SottToken's status.
	statusWrite = "update sotttokens/status"
)

// A bench is the state of one scenario while it runs.
type bench struct {
	ctx         context.Context
	serverFlags []string
	// started is the scenario's cluster. It is nil until the method cluster is first called.
	started *testbed.Cluster
	// checked counts the figures that were compared with a limit, and missed counts those that were over it.
	checked, missed int
}

// abort is the value that must panics with, and [bench.run] turns it back into an error. This lets a scenario be
// written as a list of steps without error handling, while its cluster is still stopped if one fails.
type abort struct{ error }

func must(err error) {
	if err != nil {
		panic(abort{err})
	}
}

// run runs a scenario, and then stops its cluster.
func (b *bench) run(scenario func(*bench)) (err error) {
	defer func() {
		if b.started != nil {
			err = b.started.Stop()
		}
		switch reason := recover().(type) {
		case nil:
		case abort:
			err = errors.Join(reason, err)
		default:
			panic(reason)
		}
	}()
	scenario(b)
	return nil
}

// cluster returns the scenario's cluster. The first call starts it, installs the manifests and creates the credentials
// Secret.
func (b *bench) cluster() *testbed.Cluster {
	if b.started == nil {
		cluster, err := testbed.Start(b.serverFlags...)
		must(err)
		b.started = cluster
		must(errors.Join(cluster.Install(b.ctx), cluster.Client.Create(b.ctx, testbed.Credentials(namespace))))
	}
	return b.started
}

// note prints a figure that has no limit.
func note(name, format string, args ...any) {
	fmt.Printf("  %-44s "+format+"\n", append([]any{name}, args...)...)
}

// atMost prints a figure beside its limit, and counts it as missed if it is over the limit.
func (b *bench) atMost(name string, got, limit float64) {
	verdict := "met"
	b.checked++
	if !(got <= limit) { // Unlike got > limit, this is also true for NaN.
		verdict = "MISSED"
		b.missed++
	}
	note(name, "%-9.4g at most %-7.4g %s", got, limit, verdict)
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// create creates count objects concurrently. object returns the one with the index i.
func (b *bench) create(count int, object func(i int) client.Object) {
	api := b.cluster().Client
	var group errgroup.Group
	group.SetLimit(workers)
	for i := range count {
		group.Go(func() error { return api.Create(b.ctx, object(i)) })
	}
	must(group.Wait())
}

// resetResources deletes all SottTokens and their targets, and creates count new SottTokens. A validity of zero gives
// them the default.
func (b *bench) resetResources(count int, validity time.Duration) {
	must(errors.Join(
		b.cluster().Client.DeleteAllOf(b.ctx, &v1alpha1.SottToken{}, client.InNamespace(namespace)),
		b.cluster().Client.DeleteAllOf(b.ctx, &corev1.Secret{}, client.InNamespace(namespace),
			client.HasLabels{v1alpha1.ManagedByLabel}),
	))
	b.create(count, func(i int) client.Object {
		return testbed.SottToken(namespace, fmt.Sprint("token-", i), validity)
	})
}

// An issuance is a subject that has issued all tokens, and the time that this took.
type issuance struct {
	*subject
	// sinceStart is the seconds from the subject's start to its last status write.
	sinceStart float64
	// sinceFirstWrite is the seconds from its first write to its last status write.
	sinceFirstWrite float64
}

// issue creates count new resources, starts a subject, and waits until it has issued their tokens. The subject keeps
// running.
func (b *bench) issue(count int, start func() *subject) issuance {
	b.resetResources(count, 0)
	return start().awaitIssued(count)
}

// awaitIssued waits until the subject has written count statuses.
func (s *subject) awaitIssued(count int) issuance {
	end := s.await(count, statusWrite)
	_, writes := s.count()
	return issuance{
		subject:         s,
		sinceStart:      end.Sub(s.marked).Seconds(),
		sinceFirstWrite: end.Sub(writes[0].Received).Seconds(),
	}
}

func (b *bench) plainOperator() *subject { return b.operator() }
func (b *bench) bareIssuer() *subject    { return b.bareClient("issue") }

// operator starts bin/sott-operator with the given flags.
func (b *bench) operator(flags ...string) *subject {
	return b.start(func(kubeconfig string) (*testbed.Process, error) {
		program := filepath.Join(testbed.Root(), "bin", "sott-operator")
		args := append(slices.Clone(flags), "--kubeconfig="+kubeconfig, "--health-probe-bind-address=0")
		return b.cluster().Spawn(program, args...)
	})
}

// bareClient starts this program again as the bare client. The job is "issue" or "renew".
func (b *bench) bareClient(job string) *subject {
	self, err := os.Executable()
	must(err)
	return b.start(func(kubeconfig string) (*testbed.Process, error) {
		return b.cluster().Spawn(self, "--bare="+job, "--kubeconfig="+kubeconfig)
	})
}

// start starts a subject. The operator and the bare client run as the same service account, so that the API server's
// rate limits treat them alike.
func (b *bench) start(spawn func(kubeconfig string) (*testbed.Process, error)) *subject {
	config, err := b.cluster().User(testbed.OperatorUser, "system:serviceaccounts")
	must(err)
	kubeconfig, err := b.cluster().WriteKubeconfig(config)
	must(err)
	s := &subject{bench: b}
	s.mark()
	s.Process, err = spawn(kubeconfig)
	must(err)
	return s
}
