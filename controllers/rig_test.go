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
	"github.com/sott-operator/sott-operator/test/testbed"
)

// These tests call syncTarget and syncStatus by hand, on a fake clock, against a real API server.

var cluster *testbed.Cluster

func TestMain(m *testing.M) {
	var err error
	if cluster, err = testbed.Start(); err == nil {
		if err = cluster.Install(context.Background()); err == nil && m.Run() != 0 {
			err = errors.New("tests failed")
		}
		err = errors.Join(err, cluster.Stop())
	}
	if err != nil {
		fmt.Println("FAIL:", err)
		os.Exit(1)
	}
}

type rig struct {
	*testing.T
	reconciler *Reconciler
	clock      *clocktesting.FakePassiveClock
	resource   v1alpha1.Resource
	// fault, if set, stands between the reconciler and the API server.
	fault  atomic.Pointer[fault]
	writes atomic.Int32
	// log has all that the reconciler has logged, and so its Events too.
	log strings.Builder
}

type fault func(request *http.Request, send http.RoundTripper) (*http.Response, error)

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(request *http.Request) (*http.Response, error) { return f(request) }

// newRig has a SottToken named signup in a namespace of its own.
func newRig(t *testing.T, validity time.Duration) *rig {
	t.Helper()
	t.Parallel()
	namespace := &corev1.Namespace{ObjectMeta: metav1.ObjectMeta{GenerateName: "test-"}}
	err := cluster.Client.Create(t.Context(), namespace)
	resource := testbed.SottToken(namespace.Name, "signup", validity)
	if err := errors.Join(err, cluster.Client.Create(t.Context(), testbed.Credentials(namespace.Name)), cluster.Client.Create(t.Context(), resource)); err != nil {
		t.Fatal(err)
	}
	return rigFor(t, &issuer.Sott{}, resource)
}

func rigFor(t *testing.T, kind issuer.Kind, resource v1alpha1.Resource) *rig {
	t.Helper()
	r := &rig{T: t, resource: resource, clock: clocktesting.NewFakePassiveClock(time.Date(2030, 1, 1, 12, 0, 0, 999e6, time.UTC))}
	config := rest.CopyConfig(cluster.Config)
	config.Wrap(func(send http.RoundTripper) http.RoundTripper {
		return roundTripper(func(request *http.Request) (*http.Response, error) {
			if request.Method != http.MethodGet && !strings.Contains(request.URL.Path, "/events") {
				r.writes.Add(1)
			}
			if fault := r.fault.Load(); fault != nil {
				return (*fault)(request, send)
			}
			return send.RoundTrip(request)
		})
	})
	mgr, err := manager.New(config, manager.Options{Metrics: metricsserver.Options{BindAddress: "0"}})
	r.must(err)
	o, err := newOperator(mgr, Options{Kinds: []issuer.Kind{kind}, Concurrency: 16}, r.clock)
	r.must(err)
	r.reconciler = o.reconcilers[0]
	r.reconciler.wake = func(types.NamespacedName) {}
	go func() { _ = o.cache.Start(t.Context()) }()
	r.must(testbed.Until(t.Context(), time.Minute, func() error { return o.ready(nil) }))
	return r
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

// pass syncs each of the resource's targets and then its status. It returns the shortest sleep asked for, and the writes sent.
func (r *rig) pass() (sleep time.Duration, writes int) {
	r.Helper()
	name := client.ObjectKeyFromObject(r.resource)
	logger := funcr.New(func(_, line string) { r.log.WriteString(line + "\n") }, funcr.Options{Verbosity: 1})
	ctx := logr.NewContext(r.Context(), logger)
	var sleeps []time.Duration
	for secret := range sets.New(r.reconciler.secretsOf(name)...) {
		asked, _ := r.reconciler.syncTarget(ctx, targetKey{resource: name, secret: secret})
		if asked > 0 {
			sleeps = append(sleeps, asked)
		}
	}
	asked, _ := r.reconciler.syncStatus(ctx, name)
	if asked > 0 {
		sleeps = append(sleeps, asked)
	}
	if len(sleeps) == 0 || slices.Min(sleeps) >= time.Minute {
		r.Fatalf("the next passes are in %v", sleeps)
	}
	sleep = slices.Min(sleeps)
	r.must(cluster.Client.Get(r.Context(), name, r.resource))
	return sleep, int(r.writes.Swap(0))
}

// awaitSpec waits until the cache has the resource's latest spec.
func (r *rig) awaitSpec() {
	r.Helper()
	r.must(testbed.Until(r.Context(), time.Minute, func() error {
		cached, _ := r.reconciler.cache.Resource(client.ObjectKeyFromObject(r.resource))
		if specVersionOf(cached) != specVersionOf(r.resource) {
			return errors.New("the cache is behind")
		}
		return nil
	}))
}

func (r *rig) step(d time.Duration) { r.clock.SetTime(r.clock.Now().Add(d)) }

// runFor does what the queue would: it sleeps as asked. Check is called after each sleep.
func (r *rig) runFor(d time.Duration, check func()) {
	r.Helper()
	for end := r.clock.Now().Add(d); r.clock.Now().Before(end); check() {
		sleep, _ := r.pass()
		r.step(sleep)
	}
}

func (r *rig) wantValid() {
	r.Helper()
	var secret corev1.Secret
	r.must(cluster.Client.Get(r.Context(), client.ObjectKeyFromObject(r.resource), &secret))
	_, err := testbed.Verify(testbed.Minter(), &secret, "token", r.clock.Now())
	r.must(err)
}

func (r *rig) wantReason(reason string) {
	r.Helper()
	if got := meta.FindStatusCondition(r.resource.TokenStatus().Conditions, "Ready"); got == nil || got.Reason != reason {
		r.Fatalf("Ready is %+v, not %s", got, reason)
	}
}
