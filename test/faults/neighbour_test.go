package faults

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	admissionv1 "k8s.io/api/admission/v1"
	coordinationv1 "k8s.io/api/coordination/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/wait"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// hangsLabel marks the targets whose writes a test makes hang.
var hangsLabel = map[string]string{"hangs": "yes"}

// leastLeft returns the least life that a token had left when it was replaced, or that one has left now.
// It is negative if a token expired.
func (h *history) leastLeft(names ...client.ObjectKey) time.Duration {
	h.mu.Lock()
	defer h.mu.Unlock()
	least := time.Hour
	for _, name := range names {
		issued := h.issued[name]
		for i, token := range issued {
			replacedAt := time.Now()
			if i+1 < len(issued) {
				replacedAt = issued[i+1].at
			}
			least = min(least, token.expiresAt.Sub(replacedAt))
		}
	}
	return least.Round(100 * time.Millisecond)
}

// besideHangingOnes has writes hang for good on so many one-minute tokens, beside a healthy one in the same namespace.
// It returns the healthy target's name, and the history.
func (g *group) besideHangingOnes(count int, timeout time.Duration) (client.ObjectKey, *history) {
	tokens := g.tokens(count+1, timing{validity: time.Minute})
	for _, resource := range tokens[1:] {
		resource.Spec.Targets[0].Labels = hangsLabel
	}
	g.createAll(tokens)
	g.startOperator(g.operatorAccount(), g.watchFlag())
	g.awaitReady(len(tokens))
	g.installWebhook(webhook{group: g.name, labels: hangsLabel, timeout: timeout, admit: neverAnswer})
	return client.ObjectKeyFromObject(tokens[0]), g.recordTokens(testbed.Minter())
}

func TestOneSlowFailureDoesNotPutATokenBehindThoseThatAlwaysHang(t *testing.T) {
	t.Parallel()
	for count, timeout := range byForm(
		map[int]time.Duration{10: 10 * time.Second},
		map[int]time.Duration{10: 10 * time.Second, 2: 30 * time.Second},
	) {
		t.Run(fmt.Sprintf("%d hang for %v", count, timeout), func(t *testing.T) {
			t.Parallel()
			g := newGroup(t, 1)
			healthy, history := g.besideHangingOnes(count, timeout)
			history.await(1, byForm(1, 3), time.Now()) // The others have failed by the next renewal.

			var failed atomic.Bool
			g.installWebhook(webhook{
				group: g.name, labels: inGroup(g.name), resource: "secrets", timeout: 3 * time.Second,
				admit: func(ctx context.Context, request *admissionv1.AdmissionRequest) []byte {
					if failed.Swap(true) {
						return nil
					}
					return neverAnswer(ctx, request)
				},
			})
			history.await(1, 1, time.Now())
			left := history.leastLeft(healthy)
			t.Logf("the healthy token always had %v left", left)
			if !failed.Load() || left <= 0 {
				t.Error("its write must have failed once, and it must not have expired")
			}
		})
	}
}

// This measures a limit: the namespace is the unit of isolation.
func (g *group) measureDelayWithinANamespace() {
	const count = 48
	healthy, history := g.besideHangingOnes(count, 30*time.Second)
	time.Sleep(3 * time.Minute)
	delay := 30*time.Second - history.leastLeft(healthy)
	g.Logf("beside %d that began to hang at once, a renewal in their namespace was late by at most %v", count, delay)
	if rounds := count / defaultConcurrency; delay > time.Duration(rounds)*30*time.Second+10*time.Second {
		g.Error("that is more than one time-out for every 16 of them")
	}
}

// Each case takes minutes, and some need the machine to themselves. So the short form has only the last, in small.
func TestBesideOthersOnACluster(t *testing.T) {
	runAloneIfLongOrRace(t)
	if *long {
		t.Run("within a namespace", func(t *testing.T) {
			t.Parallel()
			newGroup(t, 1).measureDelayWithinANamespace()
		})
		for _, namespaces := range []int{80, 130} {
			t.Run(fmt.Sprintf("a small API server, and %d slow namespaces", namespaces), func(t *testing.T) {
				t.Parallel()
				onSmallServer(t).leaveSeatsToOthers(namespaces)
			})
		}
		t.Run("large templates that hang", func(t *testing.T) {
			newGroup(t, 150).boundMemoryOfHangingWrites(withLargeTemplates)
		})
	}
	t.Run("large reserves that hang", func(t *testing.T) {
		newGroup(t, byForm(40, 150)).boundMemoryOfHangingWrites(func(spec *v1alpha1.SottTokenSpec) {
			spec.Reserve = &metav1.Duration{Duration: 170 * time.Hour}
		})
	})
}

// onSmallServer starts a cluster with few seats, and with the component api-priority.
func onSmallServer(t *testing.T) *world {
	cluster, err := startCluster("max-requests-inflight=100", "max-mutating-requests-inflight=50")
	w := &world{T: t, cluster: cluster}
	w.must(err)
	t.Cleanup(func() { w.must(cluster.Stop()) })
	for _, part := range []string{"level", "flows", "lease"} {
		w.kubectl("", "apply", "-f", "config/components/api-priority/priority_"+part+".yaml")
	}
	return w
}

func (w *world) leaveSeatsToOthers(namespaces int) {
	slow := w.newGroup(namespaces)
	slow.createAll(slow.tokens(2*namespaces, timing{validity: time.Minute}))
	healthy := w.newGroup(1)
	tokens := healthy.tokens(20, timing{validity: 3 * time.Minute})
	healthy.createAll(tokens)
	w.startOperator(w.operatorAccount(), "--leader-elect", "--leader-election-namespace=sott-system")
	healthy.awaitReady(len(tokens))
	slow.awaitReady(2 * namespaces)
	history := healthy.recordTokens(testbed.Minter())

	longestWait := w.keepAnotherLease()
	w.slowDown(slow.name, "", 25*time.Second)
	time.Sleep(200 * time.Second)
	var names []client.ObjectKey
	for _, resource := range tokens {
		names = append(names, client.ObjectKeyFromObject(resource))
	}
	waited := longestWait()
	left := history.leastLeft(names...)
	w.Logf("another controller's lease waited %v at most, the healthy tokens always had %v left, "+
		"and %d requests were in flight at most", waited.Round(time.Millisecond), left, w.mostInFlight())
	if waited >= 2*time.Second || left <= 0 {
		w.Error("the lease must wait under 2s, and no token may expire")
	}
}

// keepAnotherLease renews a Lease twice a second under a service account, until its result is called.
func (w *world) keepAnotherLease() (longestWait func() time.Duration) {
	const user = "system:serviceaccount:default:another"
	w.kubectl("", "create", "clusterrolebinding", "another", "--clusterrole=cluster-admin", "--user="+user)
	config, err := w.cluster.User(user, "system:serviceaccounts")
	w.must(err)
	api, err := client.New(config, client.Options{})
	w.must(err)
	lease := &coordinationv1.Lease{ObjectMeta: metav1.ObjectMeta{Namespace: "default", Name: "another"}}
	w.must(api.Create(w.Context(), lease))

	var longest time.Duration
	var renewing sync.WaitGroup
	ctx, stop := context.WithCancel(w.Context())
	renewing.Go(func() {
		wait.Until(func() {
			start := time.Now()
			lease.Spec.RenewTime = new(metav1.NowMicro())
			if err := api.Update(w.Context(), lease); err != nil {
				w.Error(err)
			}
			longest = max(longest, time.Since(start))
		}, 500*time.Millisecond, ctx.Done())
	})
	return func() time.Duration {
		stop()
		renewing.Wait()
		return longest
	}
}

// withLargeTemplates gives a resource's target 16 templates, which together nearly fill the Secret.
func withLargeTemplates(spec *v1alpha1.SottTokenSpec) {
	spec.Targets[0].Templates = map[string]string{}
	for i := range 16 {
		spec.Targets[0].Templates[fmt.Sprint("file-", i)] = strings.Repeat("{{ .Token }}", 330)
	}
}

func (g *group) boundMemoryOfHangingWrites(enlarge func(*v1alpha1.SottTokenSpec)) {
	tokens := g.tokens(len(g.namespaces), timing{})
	for _, resource := range tokens {
		resource.Spec.Targets[0].Labels = hangsLabel
		enlarge(&resource.Spec)
	}
	hanging := g.hangWrites(webhook{group: g.name, labels: hangsLabel})
	small := testbed.SottToken(g.namespace, "small", shortValidity)
	small.Labels = inGroup(g.name)
	g.createAll(append(tokens, small))
	operator := g.startOperator(g.operatorAccount(), "--watch-label-selector=group="+g.name)
	g.eventually(func() error {
		if hanging.calls.Load() == 0 {
			return errors.New("no large write hangs yet")
		}
		return nil
	})
	g.wantRenewals(g.namespace, "small", byForm(1, 7))

	if !*long { // The race detector multiplies resident memory, so the short form counts the writes instead.
		if calls := hanging.calls.Load(); calls >= int64(len(tokens)) {
			g.Errorf("all %d large writes were in flight at once", calls)
		}
		return
	}
	peak, err := operator.PeakMiB()
	g.must(err)
	g.Logf("%d writes hung, and resident memory peaked at %.0f MiB", hanging.calls.Load(), peak)
	if peak > 160 {
		g.Error("that is more than 160 MiB")
	}
}
