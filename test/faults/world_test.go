package faults

import (
	"errors"
	"fmt"
	"strings"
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

// promptly is out of reach for the operator's 45s look at the clock, and for the next renewal of a ten-minute token.
const promptly = 20 * time.Second

func (w *world) promptly(check func() error) {
	w.Helper()
	w.must(testbed.Until(w.Context(), promptly, check))
}

func (w *world) kubectl(stdin string, args ...string) string {
	w.Helper()
	out, err := w.cluster.Kubectl(w.Context(), stdin, args...)
	w.must(err)
	return out
}

func (w *world) create(objects ...client.Object) {
	w.Helper()
	var group errgroup.Group
	group.SetLimit(8)
	for _, object := range objects {
		group.Go(func() error { return w.cluster.Client.Create(w.Context(), object) })
	}
	w.must(group.Wait())
}

// tenant makes a namespace with credentials, and the label "group".
func (w *world) tenant(name, group string) {
	w.Helper()
	w.create(&corev1.Namespace{ObjectMeta: metav1.ObjectMeta{Name: name, Labels: map[string]string{"group": group}}})
	w.create(testbed.Credentials(name))
}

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

// startOperator runs one until the test ends.
func (w *world) startOperator(config *rest.Config, flags ...string) *testbed.Process {
	w.Helper()
	return w.startProgram(*binary, config, flags...)
}

func (w *world) startProgram(program string, config *rest.Config, flags ...string) *testbed.Process {
	w.Helper()
	process, err := w.spawn(program, config, flags...)
	w.must(err)
	w.Cleanup(func() {
		process.Kill()
		if log := process.Log(); strings.Contains(log, "DATA RACE") || strings.Contains(log, "Observed a panic") || w.Failed() {
			w.Errorf("the operator's log ends: %s", log[max(0, len(log)-4000):])
		}
	})
	return process
}

func (w *world) verify(minter *loginradius.Minter, namespace, name string) (*corev1.Secret, error) {
	var secret corev1.Secret
	if err := w.cluster.Client.Get(w.Context(), client.ObjectKey{Namespace: namespace, Name: name}, &secret); err != nil {
		return nil, err
	}
	_, err := testbed.Verify(minter, &secret, "token", time.Now())
	return &secret, err
}

func (w *world) wantToken(minter *loginradius.Minter, namespace, name string) {
	w.Helper()
	w.promptly(func() error { _, err := w.verify(minter, namespace, name); return err })
}

// wantRenewals fails if a target's token ends before it has been renewed so many times.
func (w *world) wantRenewals(namespace, name string, count int) {
	w.Helper()
	w.wantToken(testbed.Minter(), namespace, name)
	seen := map[string]bool{}
	w.eventually(func() error {
		secret, err := w.verify(testbed.Minter(), namespace, name)
		w.must(err)
		if seen[string(secret.Data["token"])] = true; len(seen) <= count {
			return errors.New("too few renewals")
		}
		return nil
	})
}

func (w *world) hasReason(namespace, name, reason string) error {
	var resource v1alpha1.SottToken
	err := w.cluster.Client.Get(w.Context(), client.ObjectKey{Namespace: namespace, Name: name}, &resource)
	if ready := meta.FindStatusCondition(resource.Status.Conditions, "Ready"); err == nil && (ready == nil || ready.Reason != reason) {
		return fmt.Errorf("%s/%s has %+v, not %s", namespace, name, ready, reason)
	}
	return err
}

// resetSecret stores another API secret in a namespace, and returns the reader of its tokens.
func (w *world) resetSecret(namespace, secret string) *loginradius.Minter {
	w.Helper()
	credentials := testbed.Credentials(namespace)
	credentials.Data["apiSecret"] = []byte(secret)
	w.must(w.cluster.Client.Update(w.Context(), credentials))
	return w.minterOf(secret)
}

// minterOf returns the reader of the tokens that are minted with another API secret.
func (w *world) minterOf(secret string) *loginradius.Minter {
	w.Helper()
	minter, err := loginradius.NewMinter(testbed.APIKey, secret)
	w.must(err)
	return minter
}
