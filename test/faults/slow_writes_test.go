package faults

import (
	"fmt"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

func TestTokensAreRenewedHoweverSlowWritesAre(t *testing.T) {
	t.Parallel()
	type slowness struct {
		name, resource string
		delay          time.Duration
	}
	cases := []slowness{{"every write takes 12s", "", 12 * time.Second}}
	if *long {
		cases = append(cases,
			slowness{"every write takes 5s", "", 5 * time.Second},
			slowness{"a write to a Secret takes 20s", "secrets", 20 * time.Second},
		)
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			newGroup(t, 1).renewThroughSlowWrites(c.resource, c.delay)
		})
	}
}

func (g *group) renewThroughSlowWrites(resource string, delay time.Duration) {
	const routine = 5
	tokens := g.tokens(routine+1, timing{validity: 80 * time.Second})
	// This token is valid for so long that only a renewal request can get it renewed during the test.
	requested := tokens[routine]
	requested.Spec.Validity.Duration = time.Hour
	g.createAll(tokens)
	history := g.recordTokens(testbed.Minter())
	g.replicas = g.startReplicas(g.operatorAccount(), 2, g.allowElection()...)
	defer g.replicas.end()
	g.leader()
	history.await(len(tokens), 1, time.Time{})

	g.slowDown(g.name, resource, delay)
	start := time.Now()
	g.annotate(testbed.Credentials(g.namespace), "written-by", "another-client")
	took := time.Since(start)
	if took < delay {
		g.Fatalf("another client's write took only %v, so this shows nothing", took)
	}
	g.annotate(requested, v1alpha1.RenewRequestedAnnotation, "1")

	history.await(routine, 2, start)
	if len(history.since(start)[client.ObjectKeyFromObject(requested)]) == 0 {
		g.Error("the requested renewal did not happen")
	}
}

func (w *world) annotate(object client.Object, key, value string) {
	w.Helper()
	patch := fmt.Appendf(nil, `{"metadata": {"annotations": {%q: %q}}}`, key, value)
	w.must(w.cluster.Client.Patch(w.Context(), object, client.RawPatch(types.MergePatchType, patch)))
}
