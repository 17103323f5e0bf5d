package main

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

const (
	keysDerived = `sott_key_derivations_total{kind="SottToken"}`
	keysHeld    = `sott_derived_keys{kind="SottToken"}`
)

// unrelated creates Secrets as `kubectl apply` would, with their data again in an annotation as far as that may hold it.
func (b *bench) unrelated(count, size int) {
	data, applied := bytes.Repeat([]byte("x"), size), strings.Repeat("x", min(size*4/3, 250_000))
	b.create(count, func(i int) client.Object {
		return &corev1.Secret{
			ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: fmt.Sprint("unrelated-", i), Annotations: map[string]string{corev1.LastAppliedConfigAnnotation: applied}},
			Data:       map[string][]byte{"data": data},
		}
	})
}

// restarted starts an operator, and stops it once it has looked at every token.
func (b *bench) restarted() (peakMiB float64, kinds map[string]int, writes int) {
	time.Sleep(time.Second) // For the last one's requests to be logged.
	operator := b.operator()
	defer operator.Kill()
	operator.await(thousand+1, "get secrets")
	time.Sleep(3 * time.Second)
	kinds, written := operator.count()
	return operator.peakMiB(), kinds, len(written)
}

func restart(b *bench) {
	b.unrelated(2000, 24_000)
	b.issue(thousand, b.plainOperator).Kill()
	peak, kinds, writes := b.restarted()
	note("requests", "%v", kinds)
	b.atMost("writes", float64(writes), 0)
	b.atMost("peak memory, MiB", peak, memoryMiB)
}

func amongLarge(streamed bool) func(*bench) {
	return func(b *bench) {
		var kinds map[string]int
		medianPeak := func() float64 {
			peaks := make([]float64, 3)
			for i := range peaks {
				peaks[i], kinds, _ = b.restarted()
			}
			note("three restarts, MiB", "%.1f", peaks)
			return median(peaks)
		}
		b.issue(thousand, b.plainOperator).Kill()
		alone := medianPeak()
		b.unrelated(300, 1_000_000)
		among := medianPeak()
		if (kinds["list secrets"] == 0) != streamed {
			must(fmt.Errorf("the Secrets did not come the way that was to be measured: %v", kinds))
		}
		note("peak memory without them, MiB", "%.1f", alone)
		b.atMost("peak memory among them, MiB", among, memoryMiB)
		b.atMost("among them / without them", among/alone, 1.15)
	}
}

func tenants(b *bench) {
	name := func(i int) string { return fmt.Sprint("tenant-", i) }
	b.create(thousand, func(i int) client.Object {
		secret := testbed.Credentials(namespace)
		secret.Name, secret.Data["apiSecret"] = name(i), []byte(name(i))
		return secret
	})
	b.create(thousand, func(i int) client.Object {
		resource := testbed.SottToken(namespace, fmt.Sprint("token-", i), 0)
		resource.Spec.CredentialsRef.Name = name(i)
		return resource
	})
	flags, sample := b.serveMetrics()
	operator := b.operator(flags...).awaitIssued(thousand)
	note("issued in, seconds", "%.1f", operator.whole)
	b.atMost("peak memory, MiB", operator.peakMiB(), memoryMiB)
	b.atMost("resources that are not Ready", float64(b.unready()), 0)
	note("keys derived, and held", "%.0f, %.0f", sample(keysDerived), sample(keysHeld))

	must(b.cluster().Client.DeleteAllOf(b.ctx, &v1alpha1.SottToken{}, client.InNamespace(namespace)))
	// Keys go with the next garbage collection, and Go runs one at least every two minutes.
	_ = testbed.Until(b.ctx, 5*time.Minute, func() error {
		if sample(keysHeld) > 0 {
			return errors.New("keys are held")
		}
		return nil
	})
	b.atMost("keys held once the resources are gone", sample(keysHeld), 0)
}

func (b *bench) unready() (count int) {
	var resources v1alpha1.SottTokenList
	must(b.cluster().Client.List(b.ctx, &resources))
	for _, resource := range resources.Items {
		if !meta.IsStatusConditionTrue(resource.Status.Conditions, v1alpha1.ConditionReady) {
			count++
		}
	}
	return count
}
