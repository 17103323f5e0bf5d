package faults

import (
	"fmt"
	"slices"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// Every write for ten resources in each of many namespaces hangs: Secrets, statuses and Events.
func TestNoHealthyTokenExpiresBesideNamespacesThatHang(t *testing.T) {
	takeTurnAsBusyTest(t)
	w := newWorld(t)
	namespaces := byForm(20, 100)
	var hanging []client.Object
	for n := range namespaces {
		w.createNamespace(fmt.Sprint("hanging-", n), "hanging")
		for i := range 10 {
			hanging = append(hanging, testbed.SottToken(fmt.Sprint("hanging-", n), fmt.Sprint("token-", i), 0))
		}
	}
	remove := w.hangWrites(webhook{group: "hanging"}).remove
	w.create(hanging...)
	operator := w.startOperator(w.operatorAccount())
	w.recoverFromHang("from their first attempt", time.Time{}, len(hanging), testbed.Minter(), remove)

	// In this second hang, the operator cannot tell the hanging resources from healthy ones beforehand: they have
	// valid tokens, and their last writes succeeded.
	remove = w.hangWrites(webhook{group: "hanging"}).remove
	start := time.Now()
	var minter *loginradius.Minter
	for n := range namespaces {
		minter = w.changeAPISecret(fmt.Sprint("hanging-", n), "another-secret")
	}
	w.recoverFromHang("all at once, after working", start, len(hanging), minter, remove)

	// This is the bound that package fairqueue gives: the shared places, plus three places for each namespace (for
	// its Secrets, statuses and Events), which are limited to eight times the shared places. The last 8 allow for the
	// healthy namespace, and for requests that the API server still counts a moment after it has answered them.
	bound := defaultConcurrency + min(3*namespaces, 8*defaultConcurrency) + 8
	most := w.mostInFlight()
	t.Logf("at most %d requests were in flight at the API server", most)
	if most > bound {
		t.Errorf("that is more than %d", bound)
	}
	if *long {
		peak, err := operator.PeakMiB()
		t.Logf("peak memory: %.0f MiB", peak)
		if err != nil || peak >= 80 {
			t.Errorf("that is not under 80 MiB (%v)", err)
		}
	}
	w.checker.mu.Lock()
	defer w.checker.mu.Unlock()
	for _, violation := range w.checker.violations {
		t.Error(violation)
	}
}

// recoverFromHang lets a hang go on for a while, and then ends it with remove. It checks that no healthy token has
// expired since start, and that the count resources that hung soon get tokens that the minter can decrypt.
func (w *world) recoverFromHang(when string, start time.Time, count int, minter *loginradius.Minter, remove func()) {
	w.Helper()
	time.Sleep(secondsByForm(20, 120))
	// A starved target would have no renewal to check below. So the hang lasts until every healthy target has been
	// renewed recently.
	recently := time.Now().Add(-10 * time.Second)
	w.eventually(func() error { return w.checker.allIssuedAfter(recently) })

	removed := time.Now()
	remove()
	w.eventually(func() error {
		time.Sleep(time.Second)
		return w.allServed(count, minter)
	})
	recovery := time.Since(removed)

	var lateness []time.Duration
	for _, renewal := range w.checker.since(start) {
		lateness = append(lateness, renewal.late)
		if !renewal.at.Before(renewal.previousExpiry) {
			w.Fatal("a healthy token expired")
		}
	}
	p99 := testbed.Quantile(lateness, 0.99)
	w.Logf("%d resources hang %s: %d healthy renewals, late by %v at the 99th percentile and %v at most; "+
		"all recovered in %.1fs",
		count, when, len(lateness), p99, testbed.Quantile(lateness, 1), recovery.Seconds())
	// The short form has the higher limit, because it may run on a slow machine and with the race detector.
	if recovery > secondsByForm(75, 45) {
		w.Error("the recovery is too slow")
	}
}

// allServed returns an error unless count targets outside the namespace "default" have a valid token, and the status
// of each one's resource is Ready and shows that token's expiry.
func (w *world) allServed(count int, minter *loginradius.Minter) error {
	var secrets corev1.SecretList
	var all v1alpha1.SottTokenList
	w.must(w.cluster.Client.List(w.Context(), &secrets, client.HasLabels{v1alpha1.ManagedByLabel}))
	ends := map[client.ObjectKey]time.Time{}
	for _, secret := range secrets.Items {
		claims, err := testbed.Verify(minter, &secret, "token", time.Now())
		if err == nil && secret.Namespace != "default" {
			ends[client.ObjectKeyFromObject(&secret)] = claims.ExpiresAt
		}
	}
	if len(ends) < count {
		return fmt.Errorf("%d of %d have a token", len(ends), count)
	}
	w.must(w.cluster.Client.List(w.Context(), &all))
	for _, resource := range all.Items {
		end, hung := ends[client.ObjectKeyFromObject(&resource)]
		if !hung {
			continue
		}
		if !isReady(&resource) || !resource.Status.ExpiresAt.Time.Equal(end) {
			return fmt.Errorf("%s/%s has the status %+v", resource.Namespace, resource.Name, resource.Status)
		}
	}
	return nil
}

// mostInFlight returns the highest number of simultaneous requests in the API server's audit log, without watches.
func (w *world) mostInFlight() (most int) {
	requests, err := w.cluster.Requests()
	w.must(err)
	var starts, ends []time.Time
	for _, request := range requests {
		if request.Verb != "watch" {
			starts = append(starts, request.Received)
			ends = append(ends, request.Answered)
		}
	}
	slices.SortFunc(starts, time.Time.Compare)
	slices.SortFunc(ends, time.Time.Compare)
	for i, start := range starts {
		ended, _ := slices.BinarySearchFunc(ends, start, time.Time.Compare)
		most = max(most, i+1-ended)
	}
	return most
}
