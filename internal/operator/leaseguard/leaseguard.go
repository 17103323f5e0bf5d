// Package leaseguard keeps the operator's own requests from costing it the lease, and an outage from delaying a takeover.
//
// An API server that throttles the operator's account puts the lease in one queue
// with all its other requests. So when the lease has gone unrenewed for a while,
// those are given up, and no more are sent until it has been renewed.
package leaseguard

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/sott-operator/sott-operator/internal/core/lease"
)

// yieldAfter is a few missed renewals, and leaves room for one more that times out.
const yieldAfter = lease.RenewDeadline * 2 / 5

var errYielded = errors.New("the request was given up so that the operator's lease could be renewed")

// A Guard does nothing until its process has held a lease. The zero value is ready.
type Guard struct {
	mu    sync.Mutex
	timer *time.Timer
	// renewed is open while the lease is late, and nil otherwise.
	renewed  chan struct{}
	inFlight map[*http.Request]context.CancelCauseFunc
}

// Wrap is a [k8s.io/client-go/transport.WrapperFunc], for all of a process's clients.
func (g *Guard) Wrap(next http.RoundTripper) http.RoundTripper { return guarded{g, next} }

type guarded struct {
	*Guard
	next http.RoundTripper
}

func (g guarded) RoundTrip(request *http.Request) (*http.Response, error) {
	switch {
	case strings.Contains(request.URL.Path, "/apis/coordination.k8s.io/"):
		response, err := g.next.RoundTrip(request)
		if err == nil && request.Method != http.MethodGet && response.StatusCode < http.StatusMultipleChoices {
			g.noteRenewal()
		}
		return response, err
	case strings.Contains(request.URL.RawQuery, "watch=true"): // An open watch takes no seat.
		return g.next.RoundTrip(request)
	}
	ctx, cancel := context.WithCancelCause(request.Context())
	for renewed := g.enter(request, cancel); renewed != nil && ctx.Err() == nil; renewed = g.enter(request, cancel) {
		select {
		case <-renewed:
		case <-ctx.Done():
		}
	}
	defer g.leave(request)
	response, err := g.next.RoundTrip(request.WithContext(ctx))
	if err != nil {
		cancel(nil)
		return nil, err
	}
	response.Body = body{response.Body, cancel}
	return response, nil
}

// A body ends its request's context, which must last while it is read.
type body struct {
	io.ReadCloser
	cancel context.CancelCauseFunc
}

func (b body) Close() error {
	defer b.cancel(nil)
	return b.ReadCloser.Close()
}

// enter returns what to wait for, or nil if the request may go.
func (g *Guard) enter(request *http.Request, cancel context.CancelCauseFunc) <-chan struct{} {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.inFlight == nil {
		g.inFlight = map[*http.Request]context.CancelCauseFunc{}
	}
	if g.renewed == nil {
		g.inFlight[request] = cancel
	}
	return g.renewed
}

func (g *Guard) leave(request *http.Request) {
	g.mu.Lock()
	defer g.mu.Unlock()
	delete(g.inFlight, request)
}

func (g *Guard) noteRenewal() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.renewed != nil {
		close(g.renewed)
		g.renewed = nil
	}
	if g.timer != nil {
		g.timer.Stop()
	}
	g.timer = time.AfterFunc(yieldAfter, g.yield)
}

func (g *Guard) yield() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.renewed == nil {
		g.renewed = make(chan struct{})
	}
	for _, cancel := range g.inFlight {
		cancel(errYielded)
	}
}
