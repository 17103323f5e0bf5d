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

// Two leaders work on one resource at the same time. Each write of the first leader may fail or lose its response.
// It may also be delayed while time passes, the token is altered, or the second leader runs its jobs.
func TestNoSequenceOfFaultsEndsRenewalWritesTooFastOrPutsAnOlderTokenOverANewer(t *testing.T) {
	const validity = time.Minute
	h := newHarness(t, validity)
	secondLeader := newHarnessFor(t, issuer.Sott{}, h.resource)
	h.syncOnce()
	random := rand.New(rand.NewPCG(1, 2))

	var latestExpiry string
	var lastWrite time.Time
	// checkOrder fails the test if the expiry in the Secret has moved backwards.
	checkOrder := func() {
		var secret corev1.Secret
		h.must(cluster.Client.Get(t.Context(), client.ObjectKeyFromObject(h.resource), &secret))
		ends := string(secret.Data["expiresAt"])
		if ends < latestExpiry {
			t.Fatalf("a token that ends at %s was put over one that ends at %s", ends, latestExpiry)
		}
		latestExpiry = ends
	}
	// disturb randomly alters the token, runs the second leader, advances the clock, or does nothing.
	disturb := func() {
		switch random.IntN(6) {
		case 0:
			secret := &corev1.Secret{}
			secret.Namespace = h.resource.GetNamespace()
			secret.Name = h.resource.GetName()
			damage := client.RawPatch(types.MergePatchType, []byte(`{"stringData": {"token": "damaged"}}`))
			h.must(cluster.Client.Patch(t.Context(), secret, damage))
		case 1:
			secondLeader.clock.SetTime(h.clock.Now())
			secondLeader.syncOnce()
		case 2:
			h.advanceClock(time.Duration(random.Int64N(int64(2 * validity))))
		}
		checkOrder()
	}
	h.intercept(func(request *http.Request, send http.RoundTripper) (*http.Response, error) {
		if request.Method != http.MethodPatch || !strings.Contains(request.URL.Path, "/secrets/") {
			return send.RoundTrip(request)
		}
		disturb()
		disturb()
		dieRoll := random.IntN(6)
		if dieRoll == 0 {
			return nil, errors.New("no connection")
		}
		response, err := send.RoundTrip(request)
		if err != nil || response.StatusCode != http.StatusOK {
			return response, err
		}
		if dieRoll == 1 {
			_ = response.Body.Close()
			return nil, errors.New("the reply was lost")
		}
		if h.clock.Since(lastWrite) < minWriteInterval {
			t.Errorf("two writes are %v apart", h.clock.Since(lastWrite))
		}
		lastWrite = h.clock.Now()
		return response, nil
	})
	for range 200 {
		disturb()
		sleep, _ := h.syncOnce()
		checkOrder()
		h.advanceClock(sleep)
	}

	// Once the faults have stopped and the back-off has ended, the target must always have a valid token.
	h.stopIntercepting()
	h.must(testbed.Until(t.Context(), time.Minute, h.cacheHasCaughtUp))
	h.runFor(backoff.MaxDelay+minWriteInterval, checkOrder)
	h.runFor(3*validity, h.wantValidToken)
}

// cacheHasCaughtUp returns an error unless the cache has the current version of the target.
func (h *harness) cacheHasCaughtUp() error {
	var secret corev1.Secret
	name := client.ObjectKeyFromObject(h.resource)
	h.must(cluster.Client.Get(h.Context(), name, &secret))
	if h.reconciler.cache.Secret(name).Version != secret.ResourceVersion {
		return errors.New("the cache is behind")
	}
	return nil
}
