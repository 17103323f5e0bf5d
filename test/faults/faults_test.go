// Package faults tests that the operator keeps tokens valid while the things around it fail: the API server, etcd,
// the network, admission webhooks, the connection to the vendor, and its own replicas. It runs the operator's binary
// against a real API server.
//
// The tests have two forms. `make test` runs the short form. `make faults` runs the long form (-long), which causes
// more faults for longer and applies exact limits.
//
// The shared helpers are:
//   - world: a test and its cluster.
//   - group: the namespaces of one test. It has nothing to do with fairqueue's groups.
//   - checker: checks every version of every target in the large tests, which keep 200 resources renewing.
//   - history: does the same for the targets of a group.
//   - faultInjector: makes the operator's requests fail in a proxy.
//   - webhook: delays, blocks or changes writes inside the API server.
package faults

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"slices"
	"syscall"
	"testing"
	"time"

	coordinationv1 "k8s.io/api/coordination/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

var (
	long = flag.Bool("long", false, "Cause every variant of each fault, for longer, and apply exact limits.")
	seed = flag.Uint64("seed", 1,
		"Sets the order and the moments of the faults, and the draws for which requests fail.")
	binary = flag.String("operator", "", "Test this binary, rather than one built from the checkout.")
)

const (
	// newWorld creates resourceCount resources. Each is renewed about every six seconds, with margin left to live.
	resourceCount = 200
	margin        = 45 * time.Second
	validity      = margin + 6*time.Second
	// defaultConcurrency is the default of the operator's --concurrency.
	defaultConcurrency = 16
)

type fault struct {
	name string
	// cause brings the fault about and waits until it is over. It returns a measurement for the test's log.
	cause func(*world) string
}

// survivable lists the faults that must not let any token expire.
var survivable = []fault{
	{"the leader is killed", func(w *world) string { return w.replaceLeader(syscall.SIGKILL) }},
	{"the leader is stopped", func(w *world) string { return w.replaceLeader(syscall.SIGTERM) }},
	{"the leader is frozen past its lease", (*world).freezeLeader},
	{"the API server restarts", func(w *world) string { return w.stopFor(w.cluster.APIServer(), 0) }},
	{"etcd restarts", func(w *world) string { return w.stopFor(w.cluster.Etcd(), 0) }},
	{"the API server is away", func(w *world) string {
		return w.stopFor(w.cluster.APIServer(), secondsByForm(12, 25))
	}},
	{"etcd is away", func(w *world) string { return w.stopFor(w.cluster.Etcd(), secondsByForm(12, 25)) }},
	{"a proxy spoils requests", (*world).injectRequestFaults},
}

// TestFaults causes the survivable faults in a random order, and checks that no token expires. It then causes outages
// that are longer than the margin, and checks the recovery.
func TestFaults(t *testing.T) {
	var w *world
	if *long || testbed.RaceDetector() {
		takeTurnAsBusyTest(t)
		w = newWorld(t)
	} else {
		// This is the longest test, so it starts its cluster before the others do.
		// Two cores are enough to run it beside another busy one.
		w = newWorld(t)
		t.Parallel()
	}
	upstream, err := w.cluster.User(testbed.OperatorUser)
	w.must(err)
	viaProxy, stopProxy, err := testbed.Proxy(upstream, w.faultInjector.intercept)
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
		w.awaitLeaseRenewal()
		time.Sleep(time.Duration(w.random.Int64N(int64(2 * time.Second))))
		start := time.Now()
		measurement := fault.cause(w)
		w.awaitRecovery()
		leastLife := validity
		for _, renewal := range w.checker.since(start) {
			leastLife = min(leastLife, renewal.previousExpiry.Sub(renewal.at))
		}
		t.Logf("%s: %s; least life left %.1fs", fault.name, measurement, leastLife.Seconds())
		if leastLife <= 0 {
			t.Error("a token expired")
		}
	}

	if *long {
		w.recoverFromLongOutage("the API server, with two replicas", func(d time.Duration) {
			w.stopFor(w.cluster.APIServer(), d)
		})
	}
	// Run one replica with no election. No other replica can then take over with an empty queue, so the process itself
	// has to recover from its back-off.
	w.replicas.end()
	w.replicas = w.startReplicas(viaProxy, 1)
	w.awaitRecovery()
	w.recoverFromLongOutage("the network, with one replica", func(d time.Duration) {
		w.faultInjector.dropAll.Store(true)
		w.faultInjector.cutWatches()
		time.Sleep(d)
		w.faultInjector.dropAll.Store(false)
	})

	w.checker.mu.Lock()
	defer w.checker.mu.Unlock()
	t.Logf("seed %d: %d versions checked, %d of them renewals", *seed, w.checker.versions, len(w.checker.renewals))
	for _, violation := range w.checker.violations {
		t.Error(violation)
	}
}

// newWorld starts a cluster for one test, with resourceCount resources in the namespace "default" and a running
// checker. Some targets are handed-over Secrets that another client keeps writing to. It starts no operator.
func newWorld(t *testing.T) *world {
	w := newEmptyWorld(t)
	go w.checker.follow(t.Context(), w.cluster.Etcd().URL.String())

	w.must(w.cluster.Client.Create(t.Context(), testbed.Credentials("default")))
	var handed []*corev1.Secret
	for i := range resourceCount {
		resource := testbed.SottToken("default", fmt.Sprint("token-", i), validity)
		resource.Spec.RenewBefore = &metav1.Duration{Duration: margin}
		if handedOver(resource.Name) {
			secret := &corev1.Secret{
				ObjectMeta: metav1.ObjectMeta{
					Namespace:   "default",
					Name:        resource.Name,
					Annotations: map[string]string{v1alpha1.OwnerAnnotation: "SottToken/default/" + resource.Name},
				},
				StringData: map[string]string{"theirs": "1"},
			}
			w.must(w.cluster.Client.Create(t.Context(), secret))
			handed = append(handed, secret)
		}
		w.must(w.cluster.Client.Create(t.Context(), resource))
	}
	go w.keepCounting(handed)
	return w
}

// keepCounting acts as another writer: it keeps raising a counter in the handed-over Secrets, which the operator must
// preserve. It ignores errors, because its writes are expected to fail during an outage.
func (w *world) keepCounting(secrets []*corev1.Secret) {
	for n := 2; w.Context().Err() == nil; n++ {
		ctx, cancel := context.WithTimeout(w.Context(), time.Minute)
		patch := client.RawPatch(types.MergePatchType, fmt.Appendf(nil, `{"stringData":{"theirs":"%d"}}`, n))
		_ = w.cluster.Client.Patch(ctx, secrets[n%len(secrets)], patch)
		cancel()
		time.Sleep(100 * time.Millisecond)
	}
}

// awaitRecovery waits until every target has a new token and every status shows it. It only reads, so the operator
// has to recover by itself.
func (w *world) awaitRecovery() {
	w.Helper()
	start := time.Now().Add(-time.Second) // The times in a token are whole seconds.
	w.eventually(func() error { return w.checker.allIssuedAfter(start) })
	w.eventually(func() error {
		var all v1alpha1.SottTokenList
		err := w.cluster.Client.List(w.Context(), &all)
		for _, resource := range all.Items {
			if !isReady(&resource) || resource.Status.ExpiresAt.Time.Before(start.Add(validity)) {
				err = fmt.Errorf("%s has the status %+v", resource.Name, resource.Status)
			}
		}
		return err
	})
}

// leader waits until all replicas are running and one of them leads, and returns that one.
func (w *world) leader() (leader *testbed.Process) {
	w.Helper()
	w.eventually(func() (err error) {
		leader, err = w.replicas.leader()
		return err
	})
	return leader
}

func (w *world) lease() *coordinationv1.LeaseSpec {
	w.Helper()
	var lease coordinationv1.Lease
	w.must(w.cluster.Client.Get(w.Context(), client.ObjectKey{Namespace: "sott-system", Name: "sott-operator"}, &lease))
	return &lease.Spec
}

// awaitLeaseRenewal waits until the lease is renewed. After an outage, that can be later than the tokens are.
func (w *world) awaitLeaseRenewal() {
	w.Helper()
	before := w.lease()
	w.eventually(func() error {
		if w.lease().RenewTime.Equal(before.RenewTime) {
			return errors.New("the lease is not being renewed")
		}
		return nil
	})
}

// replaceLeader sends the leader a signal, and waits until another replica holds the lease. After SIGTERM, the leader
// must have given the lease up.
func (w *world) replaceLeader(signal syscall.Signal) string {
	leader := w.leader()
	before := w.lease()
	start := time.Now()
	leader.Signal(signal)
	var after *coordinationv1.LeaseSpec
	w.eventually(func() error {
		after = w.lease()
		if *after.HolderIdentity == "" || *after.HolderIdentity == *before.HolderIdentity {
			return errors.New("no one took over")
		}
		return nil
	})
	lapse := before.RenewTime.Add(time.Duration(*before.LeaseDurationSeconds) * time.Second)
	if signal == syscall.SIGTERM && after.AcquireTime.After(lapse) {
		w.Error("the lease lapsed rather than being released")
	}
	return fmt.Sprintf("taken over in %.1fs", after.AcquireTime.Sub(start).Seconds())
}

// freezeLeader pauses the leader until another replica has taken over. Once it is resumed, it must become a standby.
func (w *world) freezeLeader() string {
	leader := w.leader()
	measurement := w.replaceLeader(syscall.SIGSTOP)
	w.awaitRecovery() // After this, every token is newer than any that the frozen replica has seen.
	leader.Signal(syscall.SIGCONT)
	w.eventually(func() error {
		w.must(checkRunning(leader))
		if leads(leader) {
			return errors.New("the old leader does not stand by")
		}
		return nil
	})
	return measurement
}

// A restartable is the API server or etcd.
type restartable interface {
	Stop() error
	Start() error
}

// stopFor waits until there is a leader, stops a server, and starts the server again after d.
func (w *world) stopFor(server restartable, d time.Duration) string {
	w.leader()
	start := time.Now()
	w.must(server.Stop())
	time.Sleep(d)
	w.must(server.Start())
	return fmt.Sprintf("back after %.1fs", time.Since(start).Seconds())
}

// injectRequestFaults makes requests fail at random for a while, and ends all watches at random moments.
func (w *world) injectRequestFaults() string {
	w.faultInjector.takeCounts() // Discard the earlier counts.
	w.faultInjector.failAtRandom.Store(true)
	defer w.faultInjector.failAtRandom.Store(false)
	for end := time.Now().Add(secondsByForm(15, 60)); time.Now().Before(end); {
		w.faultInjector.cutWatches()
		time.Sleep(time.Duration(w.random.Int64N(int64(10 * time.Second))))
	}
	counts := w.faultInjector.takeCounts()
	if len(counts) != 5 { // The kinds are three status codes, a lost reply and a cut watch.
		w.Error("not every kind of fault occurred")
	}
	return fmt.Sprint(counts)
}

// recoverFromLongOutage causes an outage in which every token expires. It checks that the tokens are then renewed in
// the order of their expiry.
func (w *world) recoverFromLongOutage(what string, outage func(time.Duration)) {
	start := time.Now()
	outage(validity)
	back := time.Now()
	w.awaitRecovery()
	wasInTime := func(r renewal) bool { return r.previousExpiry.After(r.at) }
	expired := slices.DeleteFunc(w.checker.since(start), wasInTime)
	if len(expired) != resourceCount {
		w.Fatalf("%d tokens expired", len(expired))
	}
	// Renewals run concurrently, so one may overtake up to defaultConcurrency others and still count as in order.
	outOfOrder := 0
	for i, renewal := range expired {
		passed := 0
		for _, later := range expired[i:] {
			if later.previousExpiry.Before(renewal.previousExpiry) {
				passed++
			}
		}
		if passed > defaultConcurrency {
			outOfOrder++
		}
	}
	w.Logf("an outage of %s, longer than the margin: all renewed %.1fs after it, %d out of order",
		what, expired[resourceCount-1].at.Sub(back).Seconds(), outOfOrder)
	// A few renewals may be out of order: those whose retry was the first to succeed after the outage.
	if outOfOrder > defaultConcurrency {
		w.Error("the nearest expiry did not go first")
	}
}
