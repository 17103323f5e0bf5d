package controllers

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
	"github.com/sott-operator/sott-operator/test/standin"
	"github.com/sott-operator/sott-operator/test/testbed"
)

var apiSecrets = []string{
	testbed.APISecret,
	"bbbbbbbb-bbbb-4ccc-8ddd-eeeeeeeeeeee",
	"cccccccc-bbbb-4ccc-8ddd-eeeeeeeeeeee",
}

// A vendorHarness is a harness whose resource has spec.verifyCredentials. It adds a stand-in for the vendor,
// and records the vendor's answers.
type vendorHarness struct {
	*harness
	vendor *standin.LoginRadius
	tenant *standin.Tenant
	// stored is the API secret in the credentials Secret.
	stored string
	// swapped is true if the API key and the API secret are stored under each other's data key.
	swapped bool
	// behaviour is how the stand-in currently responds.
	behaviour standin.Behaviour

	mu sync.Mutex
	// refused says, for each API secret, whether the vendor refused it in its last definite answer.
	refused map[string]bool
	// calls counts all calls to the vendor.
	calls int
}

// Each sequence mixes changes of the credentials, resets at the vendor, outages of the vendor and restarts.
func TestNoSequenceMakesRefusedCredentialsReadyOrShowsTheAPISecret(t *testing.T) {
	t.Parallel()
	for seed := range uint64(8) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			h := newVendorHarness(t)
			random := rand.New(rand.NewPCG(seed, 0))
			for range 12 {
				refused := h.settle()
				h.checkInvariants(refused)
				h.makeRandomChange(random)
			}
			refused := h.settle()
			h.checkInvariants(refused)
		})
	}
}

func newVendorHarness(t *testing.T) *vendorHarness {
	h := &vendorHarness{harness: newHarness(t, time.Hour), vendor: standin.NewLoginRadius(), stored: apiSecrets[0]}
	t.Cleanup(h.vendor.Close)
	h.tenant = h.vendor.AddTenant(testbed.APIKey, h.stored)
	spec := &h.resource.(*v1alpha1.SottToken).Spec
	spec.VerifyCredentials = true
	spec.Targets = []v1alpha1.Target{{Templates: map[string]string{"key": "{{ .APIKey }}"}}}
	h.must(cluster.Client.Update(t.Context(), h.resource))
	h.restart()
	h.awaitSpec()
	return h
}

// restart replaces the reconciler with one that knows only what the cluster holds.
func (h *vendorHarness) restart() {
	h.mu.Lock()
	// The status records a refusal only for the credentials that are stored.
	h.refused = map[string]bool{h.stored: h.refused[h.stored] && !h.swapped}
	answers := h.refused
	h.mu.Unlock()

	api, err := loginradius.NewAPI(h.vendor.URL, roundTripper(func(request *http.Request) (*http.Response, error) {
		response, err := h.vendor.Client().Transport.RoundTrip(request)
		h.mu.Lock()
		defer h.mu.Unlock()
		h.calls++
		secret := request.Header.Get("X-LoginRadius-ApiSecret")
		if err == nil && secret != "" && response.StatusCode < http.StatusInternalServerError {
			answers[secret] = response.StatusCode != http.StatusOK
		}
		return response, err
	}))
	h.must(err)
	now := h.clock.Now()
	h.reconciler.credentials.ReleaseAll()
	h.harness = newHarnessWithVendor(h.T, issuer.Sott{}, h.resource, api)
	h.clock.SetTime(now)
}

// makeRandomChange changes the credentials, changes the vendor's behaviour, or restarts the operator.
func (h *vendorHarness) makeRandomChange(random *rand.Rand) {
	secret := apiSecrets[random.IntN(len(apiSecrets))]
	switch random.IntN(7) {
	case 0, 1:
		h.storeCredentials(secret, false)
	case 2:
		h.storeCredentials(secret, true)
	case 3:
		h.Log("the vendor resets the secret")
		h.behaviour.Secrets = []string{secret}
	case 4:
		h.Log("the vendor fails")
		h.behaviour.Fault = standin.Refusal(http.StatusBadGateway, 0)
	case 5:
		h.Log("the vendor answers")
		h.behaviour.Fault = nil
	case 6:
		h.Log("the operator restarts")
		h.restart()
	}
	h.tenant.Behave(h.behaviour)
}

// storeCredentials updates the credentials Secret, and waits until the cache has the update.
func (h *vendorHarness) storeCredentials(secret string, swapped bool) {
	h.Logf("the secret %.1s is stored; swapped: %v", secret, swapped)
	h.stored = secret
	h.swapped = swapped
	credentials := testbed.Credentials(h.resource.GetNamespace())
	credentials.Data["apiSecret"] = []byte(secret)
	if swapped {
		credentials.Data["apiKey"] = []byte(secret)
		credentials.Data["apiSecret"] = []byte(testbed.APIKey)
	}
	h.must(cluster.Client.Update(h.Context(), credentials))
	h.must(testbed.Until(h.Context(), time.Minute, func() error {
		if h.reconciler.cache.Secret(client.ObjectKeyFromObject(credentials)).Version != credentials.ResourceVersion {
			return errors.New("the cache is behind")
		}
		return nil
	}))
}

// settle runs the reconciler until it has the vendor's current answers. It returns which API secrets were refused.
func (h *vendorHarness) settle() (refused map[string]bool) {
	// A check takes two calls. There may be one check of the stored API secret, and one of the previous API secret.
	h.syncUntilCalls(4)
	h.mu.Lock()
	refused = maps.Clone(h.refused)
	h.mu.Unlock()
	h.syncUntilCalls(2)
	h.advanceClock(time.Second)
	h.syncOnce()

	// The first calls may have been answered before the vendor changed its behaviour. If the vendor has accepted
	// an API secret since, its last answer is no longer a refusal.
	h.mu.Lock()
	defer h.mu.Unlock()
	maps.DeleteFunc(refused, func(secret string, _ bool) bool { return !h.refused[secret] })
	return refused
}

// syncUntilCalls runs the reconciler until it has made the given number of further calls to the vendor.
// If the credentials are swapped, it runs only once and expects no calls.
func (h *vendorHarness) syncUntilCalls(more int) {
	count := func() int {
		h.mu.Lock()
		defer h.mu.Unlock()
		return h.calls
	}
	wanted := count() + more
	h.must(testbed.Until(h.Context(), time.Minute, func() error {
		h.advanceClock(2 * time.Minute) // After five of these steps, even the slowest check is due.
		h.syncOnce()
		if !h.swapped && count() < wanted {
			return errors.New("the vendor is not being asked")
		}
		return nil
	}))
}

// checkInvariants fails the test if an API secret is visible in the target, the status or the log, or if the token
// was not minted with an API secret. It also fails if the resource is Ready with swapped or refused credentials.
func (h *vendorHarness) checkInvariants(refused map[string]bool) {
	var target corev1.Secret
	h.must(cluster.Client.Get(h.Context(), client.ObjectKeyFromObject(h.resource), &target))
	status := h.resource.TokenStatus()
	shown := fmt.Sprintf("%s %v %+v %s", target.Data, target.Annotations, status, h.log.String())

	mintedWith := ""
	for _, secret := range apiSecrets {
		if strings.Contains(shown, secret) {
			h.Fatalf("an API secret is shown: %s", shown)
		}
		reader, err := loginradius.NewMinter(testbed.APIKey, secret)
		h.must(err)
		_, err = reader.Read(string(target.Data["token"]))
		if err == nil {
			mintedWith = secret
		}
	}
	ready := meta.IsStatusConditionTrue(status.Conditions, v1alpha1.ConditionReady)
	switch {
	case mintedWith == "":
		h.Fatal("the token was minted with the API key for its secret")
	case ready && (h.swapped || refused[mintedWith]):
		h.Fatalf("it is Ready with the secret %.1s: %+v", mintedWith, status.Conditions)
	}
}
