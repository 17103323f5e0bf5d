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
	"github.com/sott-operator/sott-operator/test/testbed"
)

func TestWakingAMillisecondEarlySleepsTheRest(t *testing.T) {
	r := newRig(t, time.Minute)
	sleep, _ := r.pass()
	r.step(sleep - time.Millisecond)
	if sleep, writes := r.pass(); sleep != time.Millisecond || writes != 0 {
		t.Fatalf("it sleeps %v after %d writes", sleep, writes)
	}
	r.step(time.Millisecond)
	if _, writes := r.pass(); writes != 2 {
		t.Fatalf("the renewal took %d writes", writes)
	}
}

func TestASteppedClockIsNoticedAtTheNextLook(t *testing.T) {
	r := newRig(t, 0)
	r.pass()
	for _, step := range []time.Duration{time.Hour, -time.Hour, -time.Hour} {
		r.step(step)
		r.pass()
		r.wantValid()
		r.wantReason("Issued")
	}
}

func TestTheShortestIntervalIsNotDueAtBirth(t *testing.T) {
	r := newRig(t, 10*time.Second)
	for range 20 {
		sleep, writes := r.pass()
		if _, again := r.pass(); writes != 2 || again != 0 || sleep < 3*time.Second {
			t.Fatalf("%d writes, then %d, then a sleep of %v", writes, again, sleep)
		}
		r.step(sleep)
		r.wantValid()
	}
}

func TestASuspendedResourceWakesAtExpiry(t *testing.T) {
	r := newRig(t, 20*time.Second)
	r.pass()
	r.resource.Common().Suspend = true
	r.must(cluster.Client.Update(t.Context(), r.resource))
	var sleep time.Duration
	r.must(testbed.Until(t.Context(), time.Minute, func() error {
		if sleep, _ = r.pass(); r.resource.TokenStatus().RenewsAt != nil {
			return errors.New("the suspension was not seen")
		}
		return nil
	}))
	r.step(sleep - time.Millisecond)
	r.pass()
	r.wantReason("Issued")
	r.step(time.Millisecond)
	r.pass()
	r.wantReason("Expired")
}

func TestEveryErrorPathLeadsToAnotherRenewal(t *testing.T) {
	answers := map[string]fault{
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
	for name, answer := range answers {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 0)
			for _, route := range []string{"GET /secrets/loginradius", "POST /secrets", "PATCH /secrets/signup", "GET PATCH /secrets/signup", "PUT /status"} {
				if name == "404" && strings.Contains(route, "loginradius") {
					continue // That is an answer, not an error, and only a watch event ends it.
				}
				methods, path := route[:strings.LastIndex(route, " ")], route[strings.LastIndex(route, " ")+1:]
				var hits atomic.Int32
				r.fault.Store(new(fault(func(request *http.Request, send http.RoundTripper) (*http.Response, error) {
					if strings.Contains(methods, request.Method) && strings.HasSuffix(request.URL.Path, path) {
						hits.Add(1)
						return answer(request, send)
					}
					return send.RoundTrip(request)
				})))
				r.runFor(6*time.Minute, func() {})
				if hits.Load() == 0 || hits.Load() > 50 {
					t.Fatalf("%s was sent %d times", route, hits.Load())
				}
				if path == "/secrets/loginradius" {
					continue // Straight on to the first write.
				}
				r.fault.Store(nil)
				r.runFor(time.Millisecond, func() {})
				r.runFor(time.Millisecond, func() {})
				r.runFor(11*time.Minute, r.wantValid)
				r.wantReason("Issued")
			}
		})
	}
}

func TestASecretThatAppearsDuringTheWriteIsLeftAlone(t *testing.T) {
	r := newRig(t, 0)
	theirs := &corev1.Secret{ObjectMeta: metav1.ObjectMeta{Namespace: r.resource.GetNamespace(), Name: "signup"}}
	for _, race := range []func() error{
		func() error { return cluster.Client.Create(t.Context(), theirs) },
		func() error {
			theirs.ResourceVersion, theirs.UID = "", ""
			return cluster.Client.Update(t.Context(), theirs)
		},
	} {
		r.fault.Store(new(fault(func(request *http.Request, send http.RoundTripper) (*http.Response, error) {
			if request.Method != http.MethodGet && strings.Contains(request.URL.Path, "/secrets") {
				r.fault.Store(nil)
				r.must(race())
			}
			return send.RoundTrip(request)
		})))
		r.runFor(6*time.Minute, func() {})
		r.wantReason("TargetConflict")
		// The precondition shows that the Secret is still as its owner wrote it.
		r.must(cluster.Client.Delete(t.Context(), theirs, client.Preconditions{ResourceVersion: &theirs.ResourceVersion}))
		r.must(testbed.Until(t.Context(), time.Minute, func() error {
			r.step(time.Second)
			r.pass()
			return cluster.Client.Get(t.Context(), client.ObjectKeyFromObject(theirs), &corev1.Secret{})
		}))
	}
}

func TestLivenessFailsOnlyWhenResourcesGoUnattended(t *testing.T) {
	r := newRig(t, 0)
	r.step(time.Hour)
	r.must(r.reconciler.alive(nil)) // As on a standby.
	r.pass()
	r.step(time.Minute)
	r.must(r.reconciler.alive(nil))
	if r.step(time.Hour); r.reconciler.alive(nil) == nil {
		t.Error("an hour with no pass counts as alive")
	}
}

func TestAResourceWithNoTargetIsStillLookedAt(t *testing.T) {
	r := newRig(t, 0)
	r.resource.Common().Targets = []v1alpha1.Target{{Namespace: "nowhere"}}
	r.must(cluster.Client.Update(t.Context(), r.resource))
	r.awaitSpec()
	r.runFor(2*maxIdle, func() { r.must(r.reconciler.alive(nil)) })
	r.wantReason("TargetNotPermitted")
}

func TestAfterARestartReadyEndsWithTheTokenEvenIfItsTargetCannotBeReached(t *testing.T) {
	r := newRig(t, time.Minute)
	r.pass()
	restarted := rigFor(t, &issuer.Sott{}, r.resource)
	name := client.ObjectKeyFromObject(r.resource)
	for range 2 { // The target's job never gets its turn.
		sleep, _ := restarted.reconciler.syncStatus(t.Context(), name)
		restarted.step(sleep)
	}
	_, err := restarted.reconciler.syncStatus(t.Context(), name)
	r.must(errors.Join(err, cluster.Client.Get(t.Context(), name, r.resource)))
	r.wantReason("Expired")
}

func TestASuspensionThatComesDuringASlowReadStopsTheWrite(t *testing.T) {
	r := newRig(t, time.Minute)
	r.pass()
	restarted := rigFor(t, &issuer.Sott{}, r.resource)
	restarted.step(40 * time.Second)
	restarted.fault.Store(new(fault(func(request *http.Request, send http.RoundTripper) (*http.Response, error) {
		if request.Method == http.MethodGet && strings.HasSuffix(request.URL.Path, "/secrets/signup") {
			r.resource.Common().Suspend = true
			r.must(cluster.Client.Update(t.Context(), r.resource))
			restarted.awaitSpec()
			restarted.step(time.Second)
		}
		if request.Method == http.MethodPatch {
			t.Error("the Secret was written")
		}
		return send.RoundTrip(request)
	})))
	restarted.pass()
}
