package controllers

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-logr/logr"
	"github.com/go-logr/logr/funcr"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/client-go/rest"
	clocktesting "k8s.io/utils/clock/testing"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/manager"
	metricsserver "sigs.k8s.io/controller-runtime/pkg/metrics/server"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/operator/fairqueue"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// The tests in this package run against a real API server, with a fake clock. They call syncTarget and syncStatus
// directly instead of starting the queues, so that each test controls when a job runs.

// cluster is the API server that all tests share.
var cluster *testbed.Cluster

func TestMain(m *testing.M) {
	if err := runWithCluster(m); err != nil {
		fmt.Println("FAIL:", err)
		os.Exit(1)
	}
}

func runWithCluster(m *testing.M) error {
	var err error
	cluster, err = testbed.Start()
	if err != nil {
		return err
	}
	err = cluster.Install(context.Background())
	if err == nil {
		exitCode := m.Run()
		if exitCode != 0 {
			err = errors.New("tests failed")
		}
	}
	return errors.Join(err, cluster.Stop())
}

// A harness runs a reconciler for one resource, and lets a test control its clock and its requests.
type harness struct {
	*testing.T
	reconciler *Reconciler
	clock      *clocktesting.FakePassiveClock
	// resource is read again from the API server after each call of syncOnce.
	resource v1alpha1.Resource
	// interceptor, if set, handles every request that the reconciler sends.
	interceptor atomic.Pointer[interceptor]
	// writes counts the write requests since the last call of syncOnce, not including Events.
	writes atomic.Int32
	// log has everything that the reconciler has logged, which includes its Events.
	log strings.Builder
}

// An interceptor handles a request to the API server. It can pass the request on with send, or simulate a failure.
type interceptor func(request *http.Request, send http.RoundTripper) (*http.Response, error)

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(request *http.Request) (*http.Response, error) { return f(request) }

// newHarness creates a namespace with credentials and a SottToken named signup, and returns a harness for it.
// It marks the test as parallel. A validity of zero leaves the default.
func newHarness(t *testing.T, validity time.Duration) *harness {
	t.Helper()
	t.Parallel()
	namespace := &corev1.Namespace{ObjectMeta: metav1.ObjectMeta{GenerateName: "test-"}}
	err := cluster.Client.Create(t.Context(), namespace)
	resource := testbed.SottToken(namespace.Name, "signup", validity)
	err = errors.Join(err,
		cluster.Client.Create(t.Context(), testbed.Credentials(namespace.Name)),
		cluster.Client.Create(t.Context(), resource),
	)
	if err != nil {
		t.Fatal(err)
	}
	return newHarnessFor(t, issuer.Sott{}, resource)
}

// newHarnessFor returns a harness with a new reconciler for an existing resource. A second harness for the same
// resource simulates a restart or a second leader.
func newHarnessFor(t *testing.T, kind issuer.Kind, resource v1alpha1.Resource) *harness {
	t.Helper()
	unreachable, err := loginradius.NewAPI("http://127.0.0.1:0", nil)
	if err != nil {
		t.Fatal(err)
	}
	return newHarnessWithVendor(t, kind, resource, unreachable)
}

// newHarnessWithVendor is like newHarnessFor, for a reconciler that can reach a stand-in for LoginRadius.
func newHarnessWithVendor(t *testing.T, kind issuer.Kind, resource v1alpha1.Resource, api *loginradius.API) *harness {
	t.Helper()
	start := time.Date(2030, 1, 1, 12, 0, 0, 999e6, time.UTC)
	h := &harness{T: t, resource: resource, clock: clocktesting.NewFakePassiveClock(start)}
	config := rest.CopyConfig(cluster.Config)
	config.Wrap(func(send http.RoundTripper) http.RoundTripper {
		return roundTripper(func(request *http.Request) (*http.Response, error) {
			if request.Method != http.MethodGet && !strings.Contains(request.URL.Path, "/events") {
				h.writes.Add(1)
			}
			if intercept := h.interceptor.Load(); intercept != nil {
				return (*intercept)(request, send)
			}
			return send.RoundTrip(request)
		})
	})
	mgr, err := manager.New(config, manager.Options{Metrics: metricsserver.Options{BindAddress: "0"}})
	h.must(err)
	options := Options{Kinds: []issuer.Kind{kind}, LoginRadius: api, Limits: fairqueue.Limits{Shared: 16, Own: 128}}
	o, err := newOperator(mgr, options, h.clock)
	h.must(err)
	t.Cleanup(o.credentials.ReleaseAll)
	h.reconciler = o.reconcilers[0]
	h.reconciler.enqueueResource = func(types.NamespacedName) {}
	go func() { _ = o.cache.Start(t.Context()) }()
	h.must(testbed.Until(t.Context(), time.Minute, func() error { return o.checkReadiness(nil) }))
	return h
}

// intercept routes all of the reconciler's requests through handler.
func (h *harness) intercept(handler interceptor) { h.interceptor.Store(&handler) }

// stopIntercepting lets the reconciler's requests go directly to the API server again.
func (h *harness) stopIntercepting() { h.interceptor.Store(nil) }

func (h *harness) must(err error) {
	h.Helper()
	if err != nil {
		h.Fatal(err)
	}
}

// syncOnce runs one job for each of the resource's targets, and then one for its status. It returns the shortest
// requeue delay that the jobs asked for, and the number of writes that they sent.
func (h *harness) syncOnce() (sleep time.Duration, writes int) {
	h.Helper()
	name := client.ObjectKeyFromObject(h.resource)
	logger := funcr.New(func(_, line string) { h.log.WriteString(line + "\n") }, funcr.Options{Verbosity: 1})
	ctx := logr.NewContext(h.Context(), logger)
	var sleeps []time.Duration
	for secret := range sets.New(h.reconciler.secretsToSync(name)...) {
		key := targetKey{resource: name, secret: secret}
		expectedSize := h.reconciler.classifyTarget(key).Size
		requeueAfter, _ := h.reconciler.syncTarget(ctx, key)
		if requeueAfter == time.Millisecond && h.reconciler.classifyTarget(key).Size > expectedSize {
			requeueAfter, _ = h.reconciler.syncTarget(ctx, key) // The first job only found out that the write is large.
		}
		if requeueAfter > 0 {
			sleeps = append(sleeps, requeueAfter)
		}
	}
	requeueAfter, _ := h.reconciler.syncStatus(ctx, name)
	if requeueAfter > 0 {
		sleeps = append(sleeps, requeueAfter)
	}
	if len(sleeps) == 0 || slices.Min(sleeps) >= time.Minute {
		h.Fatalf("the next jobs are due in %v", sleeps)
	}
	sleep = slices.Min(sleeps)
	h.must(cluster.Client.Get(h.Context(), name, h.resource))
	writes = int(h.writes.Swap(0))
	return sleep, writes
}

// awaitSpec waits until the cache has the resource's latest spec.
func (h *harness) awaitSpec() {
	h.Helper()
	h.must(testbed.Until(h.Context(), time.Minute, func() error {
		cached, _ := h.reconciler.cache.Resource(client.ObjectKeyFromObject(h.resource))
		if specVersionOf(cached) != specVersionOf(h.resource) {
			return errors.New("the cache is behind")
		}
		return nil
	}))
}

// advanceClock moves the fake clock. A negative duration sets it back.
func (h *harness) advanceClock(d time.Duration) { h.clock.SetTime(h.clock.Now().Add(d)) }

// runFor simulates the queues for a duration. It repeatedly runs the jobs, advances the clock by the delay that
// they asked for, and calls check.
func (h *harness) runFor(d time.Duration, check func()) {
	h.Helper()
	end := h.clock.Now().Add(d)
	for h.clock.Now().Before(end) {
		sleep, _ := h.syncOnce()
		h.advanceClock(sleep)
		check()
	}
}

// wantValidToken fails the test unless the target's token is valid at the fake clock's time.
func (h *harness) wantValidToken() {
	h.Helper()
	var secret corev1.Secret
	h.must(cluster.Client.Get(h.Context(), client.ObjectKeyFromObject(h.resource), &secret))
	_, err := testbed.Verify(testbed.Minter(), &secret, "token", h.clock.Now())
	h.must(err)
}

// wantReadyReason fails the test unless the Ready condition has the given reason.
func (h *harness) wantReadyReason(reason string) {
	h.Helper()
	got := meta.FindStatusCondition(h.resource.TokenStatus().Conditions, "Ready")
	if got == nil || got.Reason != reason {
		h.Fatalf("Ready is %+v, not %s", got, reason)
	}
}
