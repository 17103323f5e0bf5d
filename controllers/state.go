package controllers

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"sync"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/backoff"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/operator/credstore"
	"github.com/sott-operator/sott-operator/internal/operator/delivery"
	"github.com/sott-operator/sott-operator/internal/operator/requests"
	"github.com/sott-operator/sott-operator/internal/operator/status"
)

// A state is what is kept of one resource between passes. It needs no lock,
// because the queue never runs two passes for a resource at once.
type state struct {
	caller      requests.Caller
	credentials credstore.Loader
	targets     delivery.Targets
	status      status.Writer

	verifier issuer.Verifier // Nil for a kind that has none.
	verdict  issuer.Verdict

	// issuer, or else problem, is what came of this spec and these credentials.
	spec    revision
	pair    *credentials.Pair
	issuer  *issuer.Issuer
	problem *problem.Problem
}

type revision struct {
	uid        types.UID
	generation int64
}

func revisionOf(resource v1alpha1.Resource) revision {
	return revision{resource.GetUID(), resource.GetGeneration()}
}

func (s *state) setIssuer(made *issuer.Issuer, failure *problem.Problem) {
	if s.issuer != nil {
		s.issuer.Close()
	}
	s.issuer, s.problem, s.pair = made, failure, nil
}

type states struct {
	mu       sync.Mutex
	all      map[types.NamespacedName]*state
	lastPass time.Time
}

func (r *Reconciler) stateOf(name types.NamespacedName) *state {
	r.states.mu.Lock()
	defer r.states.mu.Unlock()
	r.states.lastPass = r.scheduler.Now()
	s := r.states.all[name]
	if s == nil {
		s = &state{caller: requests.Caller{Scheduler: r.scheduler, Wake: func() { r.wake(name) }, Timeout: backoff.Timeout(time.Minute)}}
		s.targets = delivery.Targets{Cache: r.cache.Cache, Store: r.secrets, Caller: &s.caller}
		s.status = status.Writer{API: r.api, Events: r.events, Caller: &s.caller}
		if verifying, ok := r.api.Kind.(issuer.Verifying); ok {
			s.verifier = verifying.Verifier(s.caller.Wake)
		}
		r.states.all[name] = s
	}
	return s
}

func (s *states) forget(name types.NamespacedName) {
	s.mu.Lock()
	defer s.mu.Unlock()
	gone := s.all[name]
	gone.credentials.Withdraw(&gone.caller)
	gone.targets.Withdraw()
	gone.setIssuer(nil, nil)
	gone.caller.Close()
	if gone.verifier != nil {
		gone.verifier.Close()
	}
	delete(s.all, name)
}

func (s *states) names() []types.NamespacedName {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.all))
}

// alive fails when there are resources to look after, and no pass has begun for many times the
// longest sleep. An API server that is away does not fail it: a restart would not help.
func (r *Reconciler) alive(*http.Request) error {
	r.states.mu.Lock()
	defer r.states.mu.Unlock()
	if idle := r.scheduler.Now().Sub(r.states.lastPass); len(r.states.all) > 0 && idle > 15*time.Minute {
		return fmt.Errorf("no %s has been looked at for %v", r.api.Kind.Name(), idle.Round(time.Second))
	}
	return nil
}
