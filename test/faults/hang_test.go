package faults

import (
	"fmt"
	"slices"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// Every write for ten resources in each of many namespaces hangs: Secrets, statuses and Events.
func TestNoHealthyTokenExpiresBesideNamespacesThatHang(t *testing.T) {
	takeTurnAsBusyTest(t)
	w, namespaces := newWorld(t), 20
	if *long {
		namespaces = 100
	}
	var hanging []client.Object
	for n := range namespaces {
		w.tenant(fmt.Sprint("hanging-", n), "hanging")
		for i := range 10 {
			hanging = append(hanging, testbed.SottToken(fmt.Sprint("hanging-", n), fmt.Sprint("token-", i), 0))
		}
	}
	remove := w.hang(webhook{group: "hanging"}).remove
	w.create(hanging...)
	operator := w.startOperator(w.operatorAccount())
	w.outlastHang("from their first attempt", time.Time{}, len(hanging), testbed.Minter(), remove)

	// Nothing tells these from healthy ones: they hold valid tokens, and have never failed.
	remove = w.hang(webhook{group: "hanging"}).remove
	start := time.Now()
	var minter *loginradius.Minter
	for n := range namespaces {
		minter = w.resetSecret(fmt.Sprint("hanging-", n), "another-secret")
	}
	w.outlastHang("all at once, after working", start, len(hanging), minter, remove)

	// This is the manual's bound: the shared places, and one for the Secrets, the statuses and the Events of each
	// namespace, up to eight times the shared places. The rest is for the healthy namespace, and for requests
	// that the server counts a moment after their answer.
	bound := workers + min(3*namespaces, 8*workers) + 8
	most := w.mostInFlight()
	t.Logf("at most %d requests were in flight at the API server", most)
	if most > bound {
		t.Errorf("that is more than %d", bound)
	}
	if *long {
		peak, err := operator.PeakMiB()
		if t.Logf("peak memory: %.0f MiB", peak); err != nil || peak >= 80 {
			t.Errorf("that is not under 80 MiB (%v)", err)
		}
	}
	w.checker.mu.Lock()
	defer w.checker.mu.Unlock()
	for _, complaint := range w.checker.broken {
		t.Error(complaint)
	}
}

// outlastHang judges the healthy renewals while the hang lasts, and the recovery from it.
func (w *world) outlastHang(when string, start time.Time, count int, minter *loginradius.Minter, remove func()) {
	w.Helper()
	time.Sleep(pick(20, 120))
	// One that is starved would have no renewal to be judged by. So the hang lasts until each has had a recent one.
	recently := time.Now().Add(-10 * time.Second)
	w.eventually(func() error { return w.checker.allIssuedAfter(recently) })

	removed := time.Now()
	remove()
	w.eventually(func() error { time.Sleep(time.Second); return w.allServed(count, minter) })
	recovery := time.Since(removed)

	var lateness []time.Duration
	for _, renewal := range w.checker.since(start) {
		if lateness = append(lateness, renewal.late); !renewal.at.Before(renewal.replaced) {
			w.Fatal("a healthy token expired")
		}
	}
	p99 := testbed.Quantile(lateness, 0.99)
	w.Logf("%d resources hang %s: %d healthy renewals, late by %v at the 99th percentile and %v at most; all recovered in %.1fs",
		count, when, len(lateness), p99, testbed.Quantile(lateness, 1), recovery.Seconds())
	// The short form may share a slow machine with the race detector.
	if recovery > pick(75, 45) {
		w.Error("the recovery is too slow")
	}
}

func (w *world) allServed(count int, minter *loginradius.Minter) error {
	var secrets corev1.SecretList
	var all v1alpha1.SottTokenList
	w.must(w.cluster.Client.List(w.Context(), &secrets, client.HasLabels{v1alpha1.ManagedByLabel}))
	ends := map[client.ObjectKey]time.Time{}
	for _, secret := range secrets.Items {
		if claims, err := testbed.Verify(minter, &secret, "token", time.Now()); err == nil && secret.Namespace != "default" {
			ends[client.ObjectKeyFromObject(&secret)] = claims.ExpiresAt
		}
	}
	if len(ends) < count {
		return fmt.Errorf("%d of %d have a token", len(ends), count)
	}
	w.must(w.cluster.Client.List(w.Context(), &all))
	for _, resource := range all.Items {
		end, hung := ends[client.ObjectKeyFromObject(&resource)]
		if status := resource.Status; hung && (!meta.IsStatusConditionTrue(status.Conditions, "Ready") || !status.ExpiresAt.Time.Equal(end)) {
			return fmt.Errorf("%s/%s has the status %+v", resource.Namespace, resource.Name, status)
		}
	}
	return nil
}

// mostInFlight goes by the API server's audit log, and leaves out watches.
func (w *world) mostInFlight() (most int) {
	requests, err := w.cluster.Requests()
	w.must(err)
	var starts, ends []time.Time
	for _, request := range requests {
		if request.Verb != "watch" {
			starts, ends = append(starts, request.Received), append(ends, request.Answered)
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
