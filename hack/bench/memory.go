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
	"k8s.io/apimachinery/pkg/watch"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// These are series of the operator's metrics: how many encryption keys it has derived, and how many it has in memory.
const (
	keysDerived = `sott_key_derivations_total{kind="SottToken"}`
	keysHeld    = `sott_derived_keys{kind="SottToken"}`
)

// createUnrelatedSecrets creates Secrets that no resource names. As with `kubectl apply`, each also has a last-applied
// annotation. That is as large as the data in base64, up to the size limit of annotations.
func (b *bench) createUnrelatedSecrets(count, size int) {
	data := bytes.Repeat([]byte("x"), size)
	applied := strings.Repeat("x", min(size*4/3, 250_000))
	b.create(count, func(i int) client.Object {
		return &corev1.Secret{
			ObjectMeta: metav1.ObjectMeta{
				Namespace:   namespace,
				Name:        fmt.Sprint("unrelated-", i),
				Annotations: map[string]string{corev1.LastAppliedConfigAnnotation: applied},
			},
			Data: map[string][]byte{"data": data},
		}
	})
}

// restartOperator starts an operator, and stops it once it has read the credentials and every target. It returns the
// operator's peak memory, its requests by kind, and how many of those were writes.
func (b *bench) restartOperator() (peakMiB float64, kinds map[string]int, writes int) {
	time.Sleep(time.Second) // Let the previous operator's requests reach the audit log first.
	operator := b.operator()
	defer operator.Kill()
	operator.await(thousand+1, "get secrets")
	time.Sleep(3 * time.Second)
	kinds, written := operator.count()
	return operator.peakMiB(), kinds, len(written)
}

// measureRestart checks that a restarted operator writes nothing, and that unrelated Secrets cost it little memory.
func measureRestart(b *bench) {
	b.createUnrelatedSecrets(2000, 24_000)
	b.issue(thousand, b.plainOperator).Kill()
	peak, kinds, writes := b.restartOperator()
	note("requests", "%v", kinds)
	b.atMost("writes", float64(writes), 0)
	b.atMost("peak memory, MiB", peak, memoryMiB)
}

// measureLargeSecrets compares the operator's peak memory with and without 300 large, unrelated Secrets.
func measureLargeSecrets(b *bench) {
	var kinds map[string]int
	medianPeak := func() float64 {
		peaks := make([]float64, 3)
		for i := range peaks {
			peaks[i], kinds, _ = b.restartOperator()
		}
		note("three restarts, MiB", "%.1f", peaks)
		return median(peaks)
	}
	b.issue(thousand, b.plainOperator).Kill()
	alone := medianPeak()
	b.createUnrelatedSecrets(300, 1_000_000)
	among := medianPeak()
	streams := b.serverStreamsLists()
	note("the API server streams lists", "%t", streams)
	if (kinds["list secrets"] == 0) != streams {
		must(fmt.Errorf("expected streaming lists to be %t, but the requests were %v", streams, kinds))
	}
	note("peak memory without them, MiB", "%.1f", alone)
	b.atMost("peak memory among them, MiB", among, memoryMiB)
	b.atMost("among them / without them", among/alone, 1.15)
}

// serverStreamsLists reports whether the API server can send a list as the first events of a watch. That needs its
// feature gate WatchList, and a newer etcd than the one that hack/conda.mk pins.
func (b *bench) serverStreamsLists() bool {
	options := &metav1.ListOptions{
		SendInitialEvents:    new(true),
		ResourceVersionMatch: metav1.ResourceVersionMatchNotOlderThan,
		AllowWatchBookmarks:  true,
	}
	stream, err := b.cluster().Client.Watch(b.ctx, &corev1.NamespaceList{}, &client.ListOptions{Raw: options})
	if err != nil {
		return false
	}
	defer stream.Stop()
	return (<-stream.ResultChan()).Type == watch.Added
}

// measureTenants gives each of 1,000 resources its own credentials. It measures the operator's memory, and checks that
// the derived keys are freed when the resources are deleted.
func measureTenants(b *bench) {
	name := func(i int) string { return fmt.Sprint("tenant-", i) }
	b.create(thousand, func(i int) client.Object {
		secret := testbed.Credentials(namespace)
		secret.Name = name(i)
		secret.Data["apiSecret"] = []byte(name(i))
		return secret
	})
	b.create(thousand, func(i int) client.Object {
		resource := testbed.SottToken(namespace, fmt.Sprint("token-", i), 0)
		resource.Spec.CredentialsRef.Name = name(i)
		return resource
	})
	flags, sample := b.serveMetrics()
	operator := b.operator(flags...).awaitIssued(thousand)
	note("issued in, seconds", "%.1f", operator.sinceStart)
	b.atMost("peak memory, MiB", operator.peakMiB(), memoryMiB)
	b.atMost("resources that are not Ready", float64(b.countNotReady()), 0)
	note("keys derived, and held", "%.0f, %.0f", sample(keysDerived), sample(keysHeld))

	must(b.cluster().Client.DeleteAllOf(b.ctx, &v1alpha1.SottToken{}, client.InNamespace(namespace)))
	// The keys are freed by the next garbage collection, and Go runs one at least every two minutes.
	_ = testbed.Until(b.ctx, 5*time.Minute, func() error {
		if sample(keysHeld) > 0 {
			return errors.New("keys are held")
		}
		return nil
	})
	b.atMost("keys held once the resources are gone", sample(keysHeld), 0)
}

func (b *bench) countNotReady() (count int) {
	var resources v1alpha1.SottTokenList
	must(b.cluster().Client.List(b.ctx, &resources))
	for _, resource := range resources.Items {
		if !meta.IsStatusConditionTrue(resource.Status.Conditions, v1alpha1.ConditionReady) {
			count++
		}
	}
	return count
}
