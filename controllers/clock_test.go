package controllers

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/operator/fairqueue"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// A job that runs just before the renewal time writes nothing. The renewal itself takes two writes:
// one for the Secret and one for the status.
func TestWakingAMillisecondEarlySleepsTheRest(t *testing.T) {
	h := newHarness(t, time.Minute)
	sleep, _ := h.syncOnce()
	h.advanceClock(sleep - time.Millisecond)
	sleep, writes := h.syncOnce()
	if sleep != time.Millisecond || writes != 0 {
		t.Fatalf("it sleeps %v after %d writes", sleep, writes)
	}
	h.advanceClock(time.Millisecond)
	_, writes = h.syncOnce()
	if writes != 2 {
		t.Fatalf("the renewal took %d writes", writes)
	}
}

// When the system clock jumps forward or back, the next job leaves a token that is valid at the new time.
func TestASteppedClockIsNoticedAtTheNextLook(t *testing.T) {
	h := newHarness(t, 0)
	h.syncOnce()
	for _, step := range []time.Duration{time.Hour, -time.Hour, -time.Hour} {
		h.advanceClock(step)
		h.syncOnce()
		h.wantValidToken()
		h.wantReadyReason("Issued")
	}
}

func TestATokenWithTheShortestValidityIsNotDueImmediately(t *testing.T) {
	h := newHarness(t, 10*time.Second)
	for range 20 {
		sleep, writes := h.syncOnce()
		_, repeatedWrites := h.syncOnce()
		if writes != 2 || repeatedWrites != 0 || sleep < 3*time.Second {
			t.Fatalf("%d writes, then %d, then a sleep of %v", writes, repeatedWrites, sleep)
		}
		h.advanceClock(sleep)
		h.wantValidToken()
	}
}

func TestASuspendedResourceWakesAtExpiry(t *testing.T) {
	h := newHarness(t, 20*time.Second)
	h.syncOnce()
	h.resource.Common().Suspend = true
	h.must(cluster.Client.Update(t.Context(), h.resource))
	var sleep time.Duration
	h.must(testbed.Until(t.Context(), time.Minute, func() error {
		sleep, _ = h.syncOnce()
		if h.resource.TokenStatus().RenewsAt != nil {
			return errors.New("the suspension was not seen")
		}
		return nil
	}))
	h.advanceClock(sleep - time.Millisecond)
	h.syncOnce()
	h.wantReadyReason("Issued")
	h.advanceClock(time.Millisecond)
	h.syncOnce()
	h.wantReadyReason("Expired")
}

// Each kind of request is made to fail in each of several ways. The reconciler must retry it at a moderate rate,
// and must keep the token valid again once the failure ends.
func TestEveryErrorPathLeadsToAnotherRenewal(t *testing.T) {
	answers := map[string]interceptor{
		"refused": func(*http.Request, http.RoundTripper) (*http.Response, error) {
			return nil, errors.New("no connection")
		},
		"reply lost": func(request *http.Request, send http.RoundTripper) (*http.Response, error) {
			if response, err := send.RoundTrip(request); err == nil {
				_ = response.Body.Close()
			}
			return nil, errors.New("the reply was lost")
		},
	}
	for _, code := range []int{403, 404, 409, 429, 500} {
		answers[fmt.Sprint(code)] = func(*http.Request, http.RoundTripper) (*http.Response, error) {
			return &http.Response{StatusCode: code, Body: http.NoBody}, nil
		}
	}
	// Each route is one or more methods, followed by the end of a path.
	routes := []string{
		"GET /secrets/loginradius",
		"POST /secrets",
		"PATCH /secrets/signup",
		"GET PATCH /secrets/signup",
		"PUT /status",
	}
	for name, answer := range answers {
		t.Run(name, func(t *testing.T) {
			h := newHarness(t, 0)
			for _, route := range routes {
				if name == "404" && strings.Contains(route, "loginradius") {
					continue // A 404 means that the credentials are missing, which is not retried.
				}
				lastSpace := strings.LastIndex(route, " ")
				methods := route[:lastSpace]
				path := route[lastSpace+1:]
				var hits atomic.Int32
				h.intercept(func(request *http.Request, send http.RoundTripper) (*http.Response, error) {
					if strings.Contains(methods, request.Method) && strings.HasSuffix(request.URL.Path, path) {
						hits.Add(1)
						return answer(request, send)
					}
					return send.RoundTrip(request)
				})
				h.runFor(6*time.Minute, func() {})
				if hits.Load() == 0 || hits.Load() > 50 {
					t.Fatalf("%s was sent %d times", route, hits.Load())
				}
				if path == "/secrets/loginradius" {
					continue // Skip the recovery, so that the Secret is still to be created for the next route.
				}
				h.stopIntercepting()
				h.runFor(time.Millisecond, func() {})
				h.runFor(time.Millisecond, func() {})
				h.runFor(11*time.Minute, h.wantValidToken)
				h.wantReadyReason("Issued")
			}
		})
	}
}

// Someone else creates or replaces the Secret just before the operator's write reaches the API server.
func TestASecretThatAppearsDuringTheWriteIsLeftAlone(t *testing.T) {
	h := newHarness(t, 0)
	theirs := &corev1.Secret{ObjectMeta: metav1.ObjectMeta{Namespace: h.resource.GetNamespace(), Name: "signup"}}
	for _, race := range []func() error{
		func() error { return cluster.Client.Create(t.Context(), theirs) },
		func() error {
			theirs.ResourceVersion = ""
			theirs.UID = ""
			return cluster.Client.Update(t.Context(), theirs)
		},
	} {
		h.intercept(func(request *http.Request, send http.RoundTripper) (*http.Response, error) {
			if request.Method != http.MethodGet && strings.Contains(request.URL.Path, "/secrets") {
				h.stopIntercepting()
				h.must(race())
			}
			return send.RoundTrip(request)
		})
		h.runFor(6*time.Minute, func() {})
		h.wantReadyReason("TargetConflict")
		// The precondition shows that the Secret is still as its owner wrote it.
		unchanged := client.Preconditions{ResourceVersion: &theirs.ResourceVersion}
		h.must(cluster.Client.Delete(t.Context(), theirs, unchanged))
		h.must(testbed.Until(t.Context(), time.Minute, func() error {
			h.advanceClock(time.Second)
			h.syncOnce()
			return cluster.Client.Get(t.Context(), client.ObjectKeyFromObject(theirs), &corev1.Secret{})
		}))
	}
}

func TestLivenessFailsOnlyWhenResourcesGoUnattended(t *testing.T) {
	h := newHarness(t, 0)
	h.advanceClock(time.Hour)
	h.must(h.reconciler.checkLiveness(nil)) // No job has run yet, as on a standby replica.
	h.syncOnce()
	h.advanceClock(time.Minute)
	h.must(h.reconciler.checkLiveness(nil))
	h.advanceClock(time.Hour)
	if h.reconciler.checkLiveness(nil) == nil {
		t.Error("the liveness probe passes after an hour with no job")
	}
}

// A resource without targets has no target jobs. Its status job alone must keep the liveness probe passing.
func TestAResourceWithNoTargetIsStillLookedAt(t *testing.T) {
	h := newHarness(t, 0)
	h.resource.Common().Targets = []v1alpha1.Target{{Namespace: "nowhere"}}
	h.must(cluster.Client.Update(t.Context(), h.resource))
	h.awaitSpec()
	h.runFor(2*maxIdle, func() { h.must(h.reconciler.checkLiveness(nil)) })
	h.wantReadyReason("TargetNotPermitted")
}

func TestAfterARestartReadyEndsWithTheTokenEvenIfItsTargetCannotBeReached(t *testing.T) {
	h := newHarness(t, time.Minute)
	h.syncOnce()
	restarted := newHarnessFor(t, issuer.Sott{}, h.resource)
	name := client.ObjectKeyFromObject(h.resource)
	for range 2 { // Only the status job runs, as if the target's job were stuck in the queue.
		sleep, _ := restarted.reconciler.syncStatus(t.Context(), name)
		restarted.advanceClock(sleep)
	}
	_, err := restarted.reconciler.syncStatus(t.Context(), name)
	if !errors.Is(err, fairqueue.ErrNothingWritten) {
		h.must(err)
	}
	h.must(cluster.Client.Get(t.Context(), name, h.resource))
	h.wantReadyReason("Expired")
}

// The scheduler takes a job that succeeds quickly as a sign that its namespace has stopped hanging.
func TestAJobThatWritesNothingIsNoSuccess(t *testing.T) {
	h := newHarness(t, time.Hour)
	h.syncOnce()
	name := client.ObjectKeyFromObject(h.resource)
	_, ofTarget := h.reconciler.syncTarget(t.Context(), targetKey{resource: name, secret: name})
	_, ofStatus := h.reconciler.syncStatus(t.Context(), name)
	if !errors.Is(ofTarget, fairqueue.ErrNothingWritten) || !errors.Is(ofStatus, fairqueue.ErrNothingWritten) {
		t.Errorf("the target's job returned %v, and the status's %v", ofTarget, ofStatus)
	}
}

func TestASuspensionThatComesDuringASlowReadStopsTheWrite(t *testing.T) {
	h := newHarness(t, time.Minute)
	h.syncOnce()
	restarted := newHarnessFor(t, issuer.Sott{}, h.resource)
	restarted.advanceClock(40 * time.Second)
	restarted.intercept(func(request *http.Request, send http.RoundTripper) (*http.Response, error) {
		if request.Method == http.MethodGet && strings.HasSuffix(request.URL.Path, "/secrets/signup") {
			h.resource.Common().Suspend = true
			h.must(cluster.Client.Update(t.Context(), h.resource))
			restarted.awaitSpec()
			restarted.advanceClock(time.Second)
		}
		if request.Method == http.MethodPatch {
			t.Error("the Secret was written")
		}
		return send.RoundTrip(request)
	})
	restarted.syncOnce()
}
