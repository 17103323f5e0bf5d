package controllers

import (
	"errors"
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/operator/backoff"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// Two leaders share a clock. Each write of the first may be refused, lose its
// reply, or be held up while time passes and the second leader does its work.
func TestNoSequenceOfFaultsEndsRenewalWritesTooFastOrPutsAnOlderTokenOverANewer(t *testing.T) {
	const validity = time.Minute
	r := newRig(t, validity)
	other := rigFor(t, &issuer.Sott{}, r.resource)
	r.pass()
	random := rand.New(rand.NewPCG(1, 2))

	var newest string
	var lastWrite time.Time
	checkOrder := func() {
		var secret corev1.Secret
		r.must(cluster.Client.Get(t.Context(), client.ObjectKeyFromObject(r.resource), &secret))
		ends := string(secret.Data["expiresAt"])
		if ends < newest {
			t.Fatalf("a token that ends at %s was put over one that ends at %s", ends, newest)
		}
		newest = ends
	}
	disturb := func() {
		switch random.IntN(6) {
		case 0:
			secret := &corev1.Secret{}
			secret.Namespace, secret.Name = r.resource.GetNamespace(), r.resource.GetName()
			damage := client.RawPatch(types.MergePatchType, []byte(`{"stringData": {"token": "damaged"}}`))
			r.must(cluster.Client.Patch(t.Context(), secret, damage))
		case 1:
			other.clock.SetTime(r.clock.Now())
			other.pass()
		case 2:
			r.step(time.Duration(random.Int64N(int64(2 * validity))))
		}
		checkOrder()
	}
	r.fault.Store(new(fault(func(request *http.Request, send http.RoundTripper) (*http.Response, error) {
		if request.Method != http.MethodPatch || !strings.Contains(request.URL.Path, "/secrets/") {
			return send.RoundTrip(request)
		}
		disturb()
		disturb()
		fate := random.IntN(6)
		if fate == 0 {
			return nil, errors.New("no connection")
		}
		response, err := send.RoundTrip(request)
		if err != nil || response.StatusCode != http.StatusOK {
			return response, err
		}
		if fate == 1 {
			_ = response.Body.Close()
			return nil, errors.New("the reply was lost")
		}
		if r.clock.Since(lastWrite) < writeInterval {
			t.Errorf("two writes are %v apart", r.clock.Since(lastWrite))
		}
		lastWrite = r.clock.Now()
		return response, nil
	})))
	for range 200 {
		disturb()
		sleep, _ := r.pass()
		checkOrder()
		r.step(sleep)
	}

	// Left in peace, it has a valid token once its back-off is over, and from then on.
	r.fault.Store(nil)
	r.must(testbed.Until(t.Context(), time.Minute, r.cacheHasCaughtUp))
	r.runFor(backoff.Longest+writeInterval, checkOrder)
	r.runFor(3*validity, r.wantValid)
}

func (r *rig) cacheHasCaughtUp() error {
	var secret corev1.Secret
	name := client.ObjectKeyFromObject(r.resource)
	r.must(cluster.Client.Get(r.Context(), name, &secret))
	if r.reconciler.cache.Secret(name).Version != secret.ResourceVersion {
		return errors.New("the cache is behind")
	}
	return nil
}
