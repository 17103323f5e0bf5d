//go:build e2e

package e2e

import (
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/test/testbed"
)

// startWriteLoad has eight clients write Secrets as fast as the API server takes them, until the test ends.
func startWriteLoad(t *testing.T) {
	namespace := newNamespace(t)
	start := time.Now()
	writes := make([]int, 8)
	var group sync.WaitGroup
	for i := range writes {
		secret := &corev1.Secret{ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: fmt.Sprint("load-", i)}}
		must(t, cluster.Client.Create(t.Context(), secret))
		group.Go(func() {
			for t.Context().Err() == nil {
				secret.Data = map[string][]byte{"n": fmt.Append(nil, writes[i])}
				if err := cluster.Client.Update(t.Context(), secret); err == nil {
					writes[i]++
				}
			}
		})
	}
	t.Cleanup(func() {
		group.Wait()
		total := 0
		for _, n := range writes {
			total += n
		}
		t.Logf("the load was %.0f writes a second", float64(total)/time.Since(start).Seconds())
	})
}

func TestLongRuns(t *testing.T) {
	if !*long {
		t.Skip("`make e2e LONG=1` runs these, in 15 minutes")
	}
	// These pods have the default timing and no pod refresh. They read during all subtests, and the last checks them.
	namespace := newNamespace(t)
	createResourceFor(t, namespace, 0, false)
	unrefreshed := startReaders(t, namespace, 10)

	t.Run("how often one annotation overtakes the Secret under load", func(t *testing.T) {
		const renewals = 50
		missed, tries := annotateOnce(t, 10, renewals, func() { startWriteLoad(t) })
		t.Logf("%d of %d files did not follow", missed, tries)
		if missed > tries/2 {
			t.Error("annotating does not work")
		}
	})
	t.Run("refreshPods under load", func(t *testing.T) { wantRefreshedReads(t, 50, func() { startWriteLoad(t) }) })
	t.Run("the default timing with no refresh", func(t *testing.T) {
		unrefreshed.T = t
		unrefreshed.awaitRenewals(2, 12*time.Minute)
		must(t, testbed.Until(t.Context(), 3*time.Minute, func() error {
			time.Sleep(5 * time.Second)
			if len(unrefreshed.findings().lags) < 2*unrefreshed.pods {
				return errors.New("not every pod has seen two renewals")
			}
			return nil
		}))
		found := unrefreshed.findings()
		t.Log(found)
		if found.leastLife <= 0 {
			t.Error("a pod read an expired token")
		}
	})
}
