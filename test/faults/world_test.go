package faults

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// A world is a test and the cluster that it runs on. Its methods fail the test on an error, unless they return one.
type world struct {
	*testing.T
	cluster *testbed.Cluster

	// These three are nil on the shared cluster. The random numbers follow from -seed.
	random        *rand.Rand
	checker       *checker
	faultInjector *faultInjector

	// replicas is set by the tests that call startReplicas.
	replicas *replicas
}

// newEmptyWorld starts a cluster for one test. It has the shipped manifests, and no operator or resource.
func newEmptyWorld(t *testing.T) *world {
	w := &world{
		T:             t,
		random:        rand.New(rand.NewPCG(*seed, 0)),
		checker:       &checker{targets: map[string]*target{}},
		faultInjector: &faultInjector{random: rand.New(rand.NewPCG(*seed, 1)), injected: map[string]int{}},
	}
	var err error
	w.cluster, err = startCluster()
	w.must(err)
	t.Cleanup(func() { w.must(w.cluster.Stop()) })
	return w
}

func (w *world) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

// eventually fails the test unless check returns nil within two minutes.
func (w *world) eventually(check func() error) {
	w.Helper()
	w.must(testbed.Until(w.Context(), 2*time.Minute, check))
}

// promptTimeout is shorter than the 45s between the operator's checks of the clock, and than the time until a
// ten-minute token is renewed. So neither of those can be what makes a check pass within it.
const promptTimeout = 20 * time.Second

// promptly fails the test unless check returns nil within promptTimeout.
func (w *world) promptly(check func() error) {
	w.Helper()
	w.must(testbed.Until(w.Context(), promptTimeout, check))
}

func (w *world) kubectl(stdin string, args ...string) string {
	w.Helper()
	out, err := w.cluster.Kubectl(w.Context(), stdin, args...)
	w.must(err)
	return out
}

// create creates the objects concurrently, in no particular order.
func (w *world) create(objects ...client.Object) {
	w.Helper()
	var group errgroup.Group
	group.SetLimit(8)
	for _, object := range objects {
		group.Go(func() error { return w.cluster.Client.Create(w.Context(), object) })
	}
	w.must(group.Wait())
}

// createNamespace creates a namespace with a credentials Secret. Webhooks select it by its label "group".
func (w *world) createNamespace(name, group string) {
	w.Helper()
	w.create(&corev1.Namespace{ObjectMeta: metav1.ObjectMeta{Name: name, Labels: map[string]string{"group": group}}})
	w.create(testbed.Credentials(name))
}

// operatorAccount returns a client configuration that authenticates as the operator's service account.
func (w *world) operatorAccount() *rest.Config {
	w.Helper()
	spawning.Lock()
	defer spawning.Unlock()
	config, err := w.cluster.User(testbed.OperatorUser, "system:serviceaccounts")
	w.must(err)
	return config
}

func (w *world) spawn(program string, config *rest.Config, flags ...string) (*testbed.Process, error) {
	spawning.Lock()
	defer spawning.Unlock()
	return w.cluster.StartOperatorAs(config, program, flags...)
}

// startOperator runs the operator until the test ends.
func (w *world) startOperator(config *rest.Config, flags ...string) *testbed.Process {
	w.Helper()
	return w.startProgram(*binary, config, flags...)
}

// startProgram is like startOperator, for a program that wraps the operator. The test fails if the log shows a data
// race or a panic.
func (w *world) startProgram(program string, config *rest.Config, flags ...string) *testbed.Process {
	w.Helper()
	process, err := w.spawn(program, config, flags...)
	w.must(err)
	w.Cleanup(func() {
		process.Kill()
		log := process.Log()
		if strings.Contains(log, "DATA RACE") || strings.Contains(log, "Observed a panic") || w.Failed() {
			w.Errorf("the operator's log ends: %s", log[max(0, len(log)-4000):])
		}
	})
	return process
}

// verify reads a target. It returns an error unless the minter can decrypt the token and the token is valid now.
func (w *world) verify(minter *loginradius.Minter, namespace, name string) (*corev1.Secret, error) {
	var secret corev1.Secret
	key := client.ObjectKey{Namespace: namespace, Name: name}
	if err := w.cluster.Client.Get(w.Context(), key, &secret); err != nil {
		return nil, err
	}
	_, err := testbed.Verify(minter, &secret, "token", time.Now())
	return &secret, err
}

// wantToken fails the test unless a target passes verify within promptTimeout.
func (w *world) wantToken(minter *loginradius.Minter, namespace, name string) {
	w.Helper()
	w.promptly(func() error {
		_, err := w.verify(minter, namespace, name)
		return err
	})
}

// wantRenewals waits until a target has been renewed count times. It fails the test if a token expires meanwhile.
func (w *world) wantRenewals(namespace, name string, count int) {
	w.Helper()
	w.wantToken(testbed.Minter(), namespace, name)
	seen := map[string]bool{}
	w.eventually(func() error {
		secret, err := w.verify(testbed.Minter(), namespace, name)
		w.must(err)
		seen[string(secret.Data["token"])] = true
		if len(seen) <= count {
			return errors.New("too few renewals")
		}
		return nil
	})
}

// checkReason returns an error unless the Ready condition of a SottToken has the given reason.
func (w *world) checkReason(namespace, name, reason string) error {
	var resource v1alpha1.SottToken
	err := w.cluster.Client.Get(w.Context(), client.ObjectKey{Namespace: namespace, Name: name}, &resource)
	if err != nil {
		return err
	}
	ready := meta.FindStatusCondition(resource.Status.Conditions, "Ready")
	if ready == nil || ready.Reason != reason {
		return fmt.Errorf("%s/%s has %+v, not %s", namespace, name, ready, reason)
	}
	return nil
}

// changeAPISecret changes the API secret in a namespace's credentials Secret, and returns a minter for the new one.
func (w *world) changeAPISecret(namespace, secret string) *loginradius.Minter {
	w.Helper()
	credentials := testbed.Credentials(namespace)
	credentials.Data["apiSecret"] = []byte(secret)
	w.must(w.cluster.Client.Update(w.Context(), credentials))
	return w.minterOf(secret)
}

// minterOf returns a minter that can decrypt the tokens that are minted with the given API secret.
func (w *world) minterOf(secret string) *loginradius.Minter {
	w.Helper()
	minter, err := loginradius.NewMinter(testbed.APIKey, secret)
	w.must(err)
	return minter
}
