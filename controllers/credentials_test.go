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

var apiSecrets = []string{testbed.APISecret, "bbbbbbbb-bbbb-4ccc-8ddd-eeeeeeeeeeee", "cccccccc-bbbb-4ccc-8ddd-eeeeeeeeeeee"}

// A tenancy is a rig whose resource verifies its credentials, and a record of what the vendor has answered.
type tenancy struct {
	*rig
	vendor *standin.LoginRadius
	tenant *standin.Tenant
	// stored is the API secret in the credentials, and swapped says that it is in the API key's place.
	stored  string
	swapped bool
	// behaviour is the vendor's.
	behaviour standin.Behaviour

	mu sync.Mutex
	// refused has the vendor's last clear answer for each secret, and calls counts all answers.
	refused map[string]bool
	calls   int
}

// Each sequence mixes changes of the credentials, resets at the vendor, outages of the vendor and restarts.
func TestNoSequenceMakesRefusedCredentialsReadyOrShowsTheAPISecret(t *testing.T) {
	t.Parallel()
	for seed := range uint64(8) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			y := newTenancy(t)
			random := rand.New(rand.NewPCG(seed, 0))
			for range 12 {
				y.check(y.settle())
				y.change(random)
			}
			y.check(y.settle())
		})
	}
}

func newTenancy(t *testing.T) *tenancy {
	y := &tenancy{rig: newRig(t, time.Hour), vendor: standin.NewLoginRadius(), stored: apiSecrets[0]}
	t.Cleanup(y.vendor.Close)
	y.tenant = y.vendor.Tenant(testbed.APIKey, y.stored)
	spec := &y.resource.(*v1alpha1.SottToken).Spec
	spec.VerifyCredentials = true
	spec.Targets = []v1alpha1.Target{{Templates: map[string]string{"key": "{{ .APIKey }}"}}}
	y.must(cluster.Client.Update(t.Context(), y.resource))
	y.restart()
	y.awaitSpec()
	return y
}

// restart replaces the reconciler with one that knows only what the cluster holds.
func (y *tenancy) restart() {
	y.mu.Lock()
	// The status records a refusal only for the credentials that are stored.
	y.refused = map[string]bool{y.stored: y.refused[y.stored] && !y.swapped}
	answers := y.refused
	y.mu.Unlock()

	api, err := loginradius.NewAPI(y.vendor.URL, roundTripper(func(request *http.Request) (*http.Response, error) {
		response, err := y.vendor.Client().Transport.RoundTrip(request)
		y.mu.Lock()
		defer y.mu.Unlock()
		y.calls++
		secret := request.Header.Get("X-LoginRadius-ApiSecret")
		if err == nil && secret != "" && response.StatusCode < http.StatusInternalServerError {
			answers[secret] = response.StatusCode != http.StatusOK
		}
		return response, err
	}))
	y.must(err)
	y.rig = rigFor(y.T, &issuer.Sott{API: api}, y.resource)
	// On this clock every answer is old, so the vendor is asked again and again.
	y.clock.SetTime(time.Now().Add(15 * time.Minute))
}

func (y *tenancy) change(random *rand.Rand) {
	secret := apiSecrets[random.IntN(len(apiSecrets))]
	switch random.IntN(7) {
	case 0, 1:
		y.store(secret, false)
	case 2:
		y.store(secret, true)
	case 3:
		y.Log("the vendor resets the secret")
		y.behaviour.Secrets = []string{secret}
	case 4:
		y.Log("the vendor fails")
		y.behaviour.Fault = standin.Refusal(http.StatusBadGateway, 0)
	case 5:
		y.Log("the vendor answers")
		y.behaviour.Fault = nil
	case 6:
		y.Log("the operator restarts")
		y.restart()
	}
	y.tenant.Behave(y.behaviour)
}

func (y *tenancy) store(secret string, swapped bool) {
	y.Logf("the secret %.1s is stored; swapped: %v", secret, swapped)
	y.stored, y.swapped = secret, swapped
	credentials := testbed.Credentials(y.resource.GetNamespace())
	credentials.Data["apiSecret"] = []byte(secret)
	if swapped {
		credentials.Data["apiKey"], credentials.Data["apiSecret"] = []byte(secret), []byte(testbed.APIKey)
	}
	y.must(cluster.Client.Update(y.Context(), credentials))
	y.must(testbed.Until(y.Context(), time.Minute, func() error {
		if y.reconciler.cache.Secret(client.ObjectKeyFromObject(credentials)).Version != credentials.ResourceVersion {
			return errors.New("the cache is behind")
		}
		return nil
	}))
}

// settle runs the reconciler until it has heard what the vendor says now, and returns the answers that it has had.
func (y *tenancy) settle() (refused map[string]bool) {
	// A check is two calls, and there may be one for the stored secret and one for the secret before.
	y.passUntilCalls(4)
	y.mu.Lock()
	refused = maps.Clone(y.refused)
	y.mu.Unlock()
	y.passUntilCalls(2)
	y.step(time.Second)
	y.pass()
	return refused
}

func (y *tenancy) passUntilCalls(more int) {
	count := func() int {
		y.mu.Lock()
		defer y.mu.Unlock()
		return y.calls
	}
	wanted := count() + more
	y.must(testbed.Until(y.Context(), time.Minute, func() error {
		y.step(time.Second)
		y.pass()
		if !y.swapped && count() < wanted {
			return errors.New("the vendor is not being asked")
		}
		return nil
	}))
}

func (y *tenancy) check(refused map[string]bool) {
	var target corev1.Secret
	y.must(cluster.Client.Get(y.Context(), client.ObjectKeyFromObject(y.resource), &target))
	status := y.resource.TokenStatus()
	shown := fmt.Sprintf("%s %v %+v %s", target.Data, target.Annotations, status, y.log.String())

	mintedWith := ""
	for _, secret := range apiSecrets {
		if strings.Contains(shown, secret) {
			y.Fatalf("an API secret is shown: %s", shown)
		}
		reader, err := loginradius.NewMinter(testbed.APIKey, secret)
		y.must(err)
		_, err = reader.Read(string(target.Data["token"]))
		if err == nil {
			mintedWith = secret
		}
	}
	ready := meta.IsStatusConditionTrue(status.Conditions, v1alpha1.ConditionReady)
	switch {
	case mintedWith == "":
		y.Fatal("the token was minted with the API key for its secret")
	case ready && (y.swapped || refused[mintedWith]):
		y.Fatalf("it is Ready with the secret %.1s: %+v", mintedWith, status.Conditions)
	}
}
