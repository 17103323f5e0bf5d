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

	statusWrite = "update sotttokens/status"
)

// A bench is one scenario's cluster and its tally of targets.
type bench struct {
	ctx             context.Context
	serverFlags     []string
	started         *testbed.Cluster
	checked, missed int
}

// abort is what must panics with, so that a scenario reads as its steps and the cluster is still stopped.
type abort struct{ error }

func must(err error) {
	if err != nil {
		panic(abort{err})
	}
}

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

func (b *bench) cluster() *testbed.Cluster {
	if b.started == nil {
		cluster, err := testbed.Start(b.serverFlags...)
		must(err)
		b.started = cluster
		must(errors.Join(cluster.Install(b.ctx), cluster.Client.Create(b.ctx, testbed.Credentials(namespace))))
	}
	return b.started
}

func note(name, format string, args ...any) {
	fmt.Printf("  %-44s "+format+"\n", append([]any{name}, args...)...)
}

// atMost prints a figure beside its target.
func (b *bench) atMost(name string, got, limit float64) {
	verdict := "met"
	if b.checked++; !(got <= limit) { // Also for NaN.
		verdict = "MISSED"
		b.missed++
	}
	note(name, "%-9.4g at most %-7.4g %s", got, limit, verdict)
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

func (b *bench) create(count int, object func(i int) client.Object) {
	api := b.cluster().Client
	var group errgroup.Group
	group.SetLimit(workers)
	for i := range count {
		group.Go(func() error { return api.Create(b.ctx, object(i)) })
	}
	must(group.Wait())
}

// resources replaces all resources and their targets with new ones. A zero validity is the default.
func (b *bench) resources(count int, validity time.Duration) {
	must(errors.Join(
		b.cluster().Client.DeleteAllOf(b.ctx, &v1alpha1.SottToken{}, client.InNamespace(namespace)),
		b.cluster().Client.DeleteAllOf(b.ctx, &corev1.Secret{}, client.InNamespace(namespace), client.HasLabels{v1alpha1.ManagedByLabel}),
	))
	b.create(count, func(i int) client.Object { return testbed.SottToken(namespace, fmt.Sprint("token-", i), validity) })
}

// An issuance is a subject that has issued all tokens, with the seconds since its start and since its first write.
type issuance struct {
	*subject
	whole, writing float64
}

// issue makes new resources, and waits until a new subject has issued them. The subject runs on.
func (b *bench) issue(count int, start func() *subject) issuance {
	b.resources(count, 0)
	return start().awaitIssued(count)
}

func (s *subject) awaitIssued(count int) issuance {
	end := s.await(count, statusWrite)
	_, writes := s.count()
	return issuance{s, end.Sub(s.marked).Seconds(), end.Sub(writes[0].Received).Seconds()}
}

func (b *bench) plainOperator() *subject { return b.operator() }
func (b *bench) bareIssuer() *subject    { return b.bareClient("issue") }

// operator starts bin/sott-operator, with the default flags unless others are given.
func (b *bench) operator(flags ...string) *subject {
	return b.start(func(kubeconfig string) (*testbed.Process, error) {
		return b.cluster().Spawn(filepath.Join(testbed.Root(), "bin", "sott-operator"), append(flags, "--kubeconfig="+kubeconfig, "--health-probe-bind-address=0")...)
	})
}

func (b *bench) bareClient(job string) *subject {
	self, err := os.Executable()
	must(err)
	return b.start(func(kubeconfig string) (*testbed.Process, error) {
		return b.cluster().Spawn(self, "--bare="+job, "--kubeconfig="+kubeconfig)
	})
}

// start gives both subjects one account, so that the API server treats them alike.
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
