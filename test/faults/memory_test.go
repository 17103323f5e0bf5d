package faults

import (
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/test/testbed"
)

// Each target has a large reserve, and a new API secret makes all of them due at once. The operator must not build a
// reserve before it can write it.
func TestMemoryFollowsTheWritesInFlightAndNotThoseThatWait(t *testing.T) {
	runAloneIfLongOrRace(t)
	const count = 120
	// Secrets this large would hold up the other tests' watches on the shared cluster.
	g := newEmptyWorld(t).newGroup(1)
	tokens := g.tokens(count, timing{})
	for _, resource := range tokens {
		resource.Spec.Reserve = &metav1.Duration{Duration: 170 * time.Hour}
	}
	g.createAll(tokens)
	address, err := testbed.FreeAddress()
	g.must(err)
	operator := g.startOperator(g.operatorAccount(), g.watchFlag(),
		"--metrics-secure=false", "--metrics-bind-address="+address)
	g.awaitReady(count)

	minter := g.changeAPISecret(g.namespace, "another-secret")
	for _, resource := range tokens {
		g.eventually(func() error {
			_, err := g.verify(minter, resource.Namespace, resource.Name)
			return err
		})
	}

	// Measure the heap, because the race detector multiplies resident memory but not the heap. The memory that the
	// heap has taken from the system shows its peak.
	page, err := testbed.Fetch(t.Context(), "http://"+address+"/metrics", "")
	g.must(err)
	heap := testbed.ParseMetrics(page)["go_memstats_heap_sys_bytes"] / (1 << 20)
	t.Logf("the heap peaked at %.0f MiB", heap)
	if heap == 0 || heap > 96 {
		t.Error("that is not within 96 MiB")
	}
	if *long {
		peak, err := operator.PeakMiB()
		g.must(err)
		t.Logf("resident memory peaked at %.0f MiB", peak)
		if peak > 96 {
			t.Error("that is more than 96 MiB")
		}
	}
}
