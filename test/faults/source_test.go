package faults

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// One consumer's writes all hang, and another asks for renewals without a pause.
func TestOneConsumerExpiresNoTokenOfAnotherOrOfTheOwner(t *testing.T) {
	takeTurnAsBusyTest(t)
	g := newGroup(t, 3)
	hanging := g.newGroup(1)
	owner, healthy, eager := g.namespaces[0], g.namespaces[1], g.namespaces[2]
	source := testbed.Source(owner, v1alpha1.Grant{Namespaces: []string{healthy, eager, hanging.namespace}})
	consumer := func(namespace string, i int, validity time.Duration) client.Object {
		return testbed.Consumer(testbed.SottToken(namespace, fmt.Sprint("token-", i), validity), source)
	}
	objects := []client.Object{source, consumer(owner, 0, shortValidity), consumer(healthy, 0, shortValidity)}
	const eagerResources = 30
	for i := range eagerResources {
		objects = append(objects, consumer(eager, i, 0))
	}
	for i := range 100 {
		objects = append(objects, consumer(hanging.namespace, i, 0))
	}
	g.create(objects...)
	g.hangWrites(webhook{group: hanging.name, operatorOnly: true})
	g.startOperator(g.operatorAccount(), g.watchFlag()+","+hanging.namespace)

	ctx, stop := context.WithCancel(t.Context())
	var requester sync.WaitGroup
	requester.Go(func() {
		for i := 0; ctx.Err() == nil; i++ {
			patch := fmt.Appendf(nil, `{"metadata":{"annotations":{%q:"%d"}}}`, v1alpha1.RenewRequestedAnnotation, i)
			resource := consumer(eager, i%eagerResources, 0)
			_ = g.cluster.Client.Patch(ctx, resource, client.RawPatch(types.MergePatchType, patch))
			time.Sleep(20 * time.Millisecond)
		}
	})
	defer requester.Wait()
	defer stop()
	g.wantRenewals(healthy, "token-0", byForm(2, 12))
	g.wantRenewals(owner, "token-0", byForm(2, 12))
	g.wantRenewals(eager, "token-0", 2)
}

func TestAConsumerKeepsItsTokenWhileItsGrantCannotBeWatched(t *testing.T) {
	t.Parallel()
	for _, lost := range []string{"namespaces", "tokensources", "secrets"} {
		t.Run(lost, func(t *testing.T) {
			t.Parallel()
			g := newGroup(t, 2)
			selector := &metav1.LabelSelector{MatchLabels: inGroup(g.name)}
			source := testbed.Source(g.namespace, v1alpha1.Grant{NamespaceSelector: selector})
			source.Labels = inGroup(g.name)
			tokens := g.tokens(2, everyFiveSeconds)
			direct := tokens[0]
			consumer := testbed.Consumer(tokens[1], source)
			g.create(source, direct, consumer)
			operator := g.startFallibleOperator()
			g.awaitReady(2)
			g.wantRenewals(consumer.Namespace, consumer.Name, 1)

			operator.forbidWatching(lost)
			g.promptly(func() error { return g.checkReason(consumer.Namespace, consumer.Name, "SourceUnavailable") })
			g.wantNoRenewal(client.ObjectKeyFromObject(consumer), client.ObjectKeyFromObject(direct))
			g.must(g.cluster.Client.Get(t.Context(), client.ObjectKeyFromObject(source), source))
			if source.Status.Resources != 1 {
				t.Errorf("the owner no longer sees who has a token: %+v", source.Status)
			}

			operator.restoreRights()
			g.promptly(func() error { return g.checkReason(consumer.Namespace, consumer.Name, "Issued") })
		})
	}
}
