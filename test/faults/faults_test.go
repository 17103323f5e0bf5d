// Package faults breaks things around the operator. The main runs keep 200 resources renewing, and check every version of every target.
package faults

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"
	"time"

	coordinationv1 "k8s.io/api/coordination/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

var (
	long   = flag.Bool("long", false, "Cause every variant of each fault, for longer, and apply exact limits.")
	seed   = flag.Uint64("seed", 1, "Sets the order and the moments of the faults, and the draws for which requests fail.")
	binary = flag.String("operator", "", "Test this binary, rather than one built from the checkout.")
)

const (
	resources = 200
	margin    = 45 * time.Second
	validity  = margin + 6*time.Second
	// workers is the operator's default concurrency.
	workers = 16
)

type world struct {
	*testing.T
	cluster  *testbed.Cluster
	random   *rand.Rand
	checker  *checker
	saboteur *saboteur
	replicas *replicas
}

type fault struct {
	name string
	// cause returns when the fault is over, with a figure to report.
	cause func(*world) string
}

var survivable = []fault{
	{"the leader is killed", func(w *world) string { return w.depose(syscall.SIGKILL) }},
	{"the leader is stopped", func(w *world) string { return w.depose(syscall.SIGTERM) }},
	{"the leader is frozen past its lease", (*world).freeze},
	{"the API server restarts", func(w *world) string { return w.away(w.cluster.APIServer(), 0) }},
	{"etcd restarts", func(w *world) string { return w.away(w.cluster.Etcd(), 0) }},
	{"the API server is away", func(w *world) string { return w.away(w.cluster.APIServer(), pick(12, 25)) }},
	{"etcd is away", func(w *world) string { return w.away(w.cluster.Etcd(), pick(12, 25)) }},
	{"a proxy spoils requests", (*world).sabotage},
}

func pick(shortSeconds, longSeconds int) time.Duration {
	if *long {
		return time.Duration(longSeconds) * time.Second
	}
	return time.Duration(shortSeconds) * time.Second
}

func TestFaults(t *testing.T) {
	takeTurnAsBusyTest(t)
	w := newWorld(t)
	upstream, err := w.cluster.User(testbed.OperatorUser)
	w.must(err)
	viaProxy, stopProxy, err := testbed.Proxy(upstream, w.saboteur.meddle)
	w.must(err)
	defer stopProxy()
	w.replicas = w.startReplicas(viaProxy, 2, "--leader-elect", "--leader-election-namespace=sott-system")
	defer func() { w.replicas.end() }()
	w.awaitRecovery()

	faults := slices.Clone(survivable)
	if *long {
		faults = slices.Repeat(faults, 3)
	}
	w.random.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
	for _, fault := range faults {
		time.Sleep(time.Duration(w.random.Int64N(int64(2 * time.Second))))
		start := time.Now()
		figure := fault.cause(w)
		w.awaitRecovery()
		leastLife := validity
		for _, renewal := range w.checker.since(start) {
			leastLife = min(leastLife, renewal.replaced.Sub(renewal.at))
		}
		if t.Logf("%s: %s; least life left %.1fs", fault.name, figure, leastLife.Seconds()); leastLife <= 0 {
			t.Error("a token expired")
		}
	}

	if *long {
		w.outlastTheMargin("the API server, with two replicas", func(d time.Duration) { w.away(w.cluster.APIServer(), d) })
	}
	// With no election, no other replica can take over with a fresh queue: the process recovers from its back-off.
	w.replicas.end()
	w.replicas = w.startReplicas(viaProxy, 1)
	w.awaitRecovery()
	w.outlastTheMargin("the network, with one replica", func(d time.Duration) {
		w.saboteur.cutOff.Store(true)
		w.saboteur.cutWatches()
		time.Sleep(d)
		w.saboteur.cutOff.Store(false)
	})

	w.checker.mu.Lock()
	defer w.checker.mu.Unlock()
	t.Logf("seed %d: %d versions checked, %d of them renewals", *seed, w.checker.versions, len(w.checker.renewals))
	for _, complaint := range w.checker.broken {
		t.Error(complaint)
	}
}

// newEmptyWorld has the shipped manifests, and no operator or resource.
func newEmptyWorld(t *testing.T) *world {
	w := &world{
		T: t, random: rand.New(rand.NewPCG(*seed, 0)), checker: &checker{targets: map[string]*target{}},
		saboteur: &saboteur{random: rand.New(rand.NewPCG(*seed, 1)), spoiled: map[string]int{}},
	}
	var err error
	w.cluster, err = startCluster()
	w.must(err)
	t.Cleanup(func() { w.must(w.cluster.Stop()) })
	return w
}

func newWorld(t *testing.T) *world {
	w := newEmptyWorld(t)
	go w.checker.follow(t.Context(), w.cluster.Etcd().URL.String())

	w.must(w.cluster.Client.Create(t.Context(), testbed.Credentials("default")))
	var handed []*corev1.Secret
	for i := range resources {
		resource := testbed.SottToken("default", fmt.Sprint("token-", i), validity)
		resource.Spec.RenewBefore = &metav1.Duration{Duration: margin}
		if handedOver(resource.Name) {
			secret := &corev1.Secret{StringData: map[string]string{"theirs": "1"}, ObjectMeta: metav1.ObjectMeta{
				Namespace: "default", Name: resource.Name, Annotations: map[string]string{v1alpha1.OwnerAnnotation: "SottToken/default/" + resource.Name},
			}}
			w.must(w.cluster.Client.Create(t.Context(), secret))
			handed = append(handed, secret)
		}
		w.must(w.cluster.Client.Create(t.Context(), resource))
	}
	go w.keepCounting(handed)
	return w
}

// keepCounting is the other writer. Its writes fail during an outage, which is no matter.
func (w *world) keepCounting(secrets []*corev1.Secret) {
	for n := 2; w.Context().Err() == nil; n++ {
		ctx, cancel := context.WithTimeout(w.Context(), time.Minute)
		_ = w.cluster.Client.Patch(ctx, secrets[n%len(secrets)], client.RawPatch(types.MergePatchType, fmt.Appendf(nil, `{"stringData":{"theirs":"%d"}}`, n)))
		cancel()
		time.Sleep(100 * time.Millisecond)
	}
}

func (w *world) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

func (w *world) eventually(check func() error) {
	w.Helper()
	w.must(testbed.Until(w.Context(), 2*time.Minute, check))
}

// awaitRecovery waits, without helping, until all have been renewed and their statuses say so.
func (w *world) awaitRecovery() {
	w.Helper()
	start := time.Now().Add(-time.Second) // Tokens have whole seconds.
	w.eventually(func() error { return w.checker.allIssuedAfter(start) })
	w.eventually(func() error {
		var all v1alpha1.SottTokenList
		err := w.cluster.Client.List(w.Context(), &all)
		for _, resource := range all.Items {
			if !meta.IsStatusConditionTrue(resource.Status.Conditions, "Ready") || resource.Status.ExpiresAt.Time.Before(start.Add(validity)) {
				err = fmt.Errorf("%s has the status %+v", resource.Name, resource.Status)
			}
		}
		return err
	})
}

func (w *world) leader() (leader *testbed.Process) {
	w.Helper()
	w.eventually(func() (err error) { leader, err = w.replicas.leader(); return err })
	return leader
}

func (w *world) lease() *coordinationv1.LeaseSpec {
	w.Helper()
	var lease coordinationv1.Lease
	w.must(w.cluster.Client.Get(w.Context(), client.ObjectKey{Namespace: "sott-system", Name: "sott-operator"}, &lease))
	return &lease.Spec
}

// depose signals the leader and waits until another holds the lease.
func (w *world) depose(signal syscall.Signal) string {
	leader := w.leader()
	before, start := w.lease(), time.Now()
	leader.Signal(signal)
	var after *coordinationv1.LeaseSpec
	w.eventually(func() error {
		if after = w.lease(); *after.HolderIdentity == "" || *after.HolderIdentity == *before.HolderIdentity {
			return errors.New("no one took over")
		}
		return nil
	})
	if lapse := before.RenewTime.Add(time.Duration(*before.LeaseDurationSeconds) * time.Second); signal == syscall.SIGTERM && after.AcquireTime.After(lapse) {
		w.Error("the lease lapsed rather than being released")
	}
	return fmt.Sprintf("taken over in %.1fs", after.AcquireTime.Sub(start).Seconds())
}

func (w *world) freeze() string {
	leader := w.leader()
	figure := w.depose(syscall.SIGSTOP)
	w.awaitRecovery() // Every token is now newer than any that the frozen one knows of.
	leader.Signal(syscall.SIGCONT)
	w.eventually(func() error {
		w.must(isRunning(leader))
		if leads(leader) {
			return errors.New("the old leader does not stand by")
		}
		return nil
	})
	return figure
}

func (w *world) away(server interface {
	Stop() error
	Start() error
}, d time.Duration) string {
	w.leader()
	start := time.Now()
	w.must(server.Stop())
	time.Sleep(d)
	w.must(server.Start())
	return fmt.Sprintf("back after %.1fs", time.Since(start).Seconds())
}

func (w *world) sabotage() string {
	w.saboteur.tally()
	w.saboteur.on.Store(true)
	defer w.saboteur.on.Store(false)
	for end := time.Now().Add(pick(15, 60)); time.Now().Before(end); {
		w.saboteur.cutWatches()
		time.Sleep(time.Duration(w.random.Int64N(int64(10 * time.Second))))
	}
	tally := w.saboteur.tally()
	if len(tally) != 5 {
		w.Error("not every kind of fault occurred")
	}
	return fmt.Sprint(tally)
}

// outlastTheMargin lets every token expire, and checks the order in which they come back.
func (w *world) outlastTheMargin(what string, outage func(time.Duration)) {
	start := time.Now()
	outage(validity)
	back := time.Now()
	w.awaitRecovery()
	expired := slices.DeleteFunc(w.checker.since(start), func(r renewal) bool { return r.replaced.After(r.at) })
	if len(expired) != resources {
		w.Fatalf("%d tokens expired", len(expired))
	}
	// Workers run side by side, so a renewal can pass as many as there are of them.
	outOfOrder := 0
	for i, renewal := range expired {
		passed := 0
		for _, later := range expired[i:] {
			if later.replaced.Before(renewal.replaced) {
				passed++
			}
		}
		if passed > workers {
			outOfOrder++
		}
	}
	w.Logf("an outage of %s, longer than the margin: all renewed %.1fs after it, %d out of order", what, expired[resources-1].at.Sub(back).Seconds(), outOfOrder)
	if outOfOrder > workers { // Those whose own retry ended the outage.
		w.Error("the nearest expiry did not go first")
	}
}
