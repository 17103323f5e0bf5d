package testbed

import (
	"context"
	"net"
	"sync"
	"sync/atomic"
)

// A Relay forwards TCP connections to a server. It can silently drop their traffic, as a failed network would.
type Relay struct {
	listener net.Listener
	upstream string
	// silences counts the calls of Silence. A connection works while the count is what it was when it was opened.
	silences atomic.Int64
	stop     context.CancelFunc
	running  sync.WaitGroup
}

// StartRelay listens on loopback, and passes each connection on to the address upstream.
func StartRelay(ctx context.Context, upstream string) (*Relay, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(ctx)
	r := &Relay{listener: listener, upstream: upstream, stop: stop}
	r.running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			r.running.Go(func() { r.serve(ctx, client) })
		}
	})
	return r, nil
}

// Address returns the host and port that clients should connect to.
func (r *Relay) Address() string { return r.listener.Addr().String() }

// Silence drops all further bytes of the connections that are open, without closing them. New connections work.
func (r *Relay) Silence() { r.silences.Add(1) }

// Stop closes the relay and all its connections.
func (r *Relay) Stop() {
	_ = r.listener.Close()
	r.stop()
	r.running.Wait()
}

func (r *Relay) serve(ctx context.Context, client net.Conn) {
	defer func() { _ = client.Close() }()
	server, err := new(net.Dialer).DialContext(ctx, "tcp", r.upstream)
	if err != nil {
		return
	}
	defer func() { _ = server.Close() }()

	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	silencesAtStart := r.silences.Load()
	pass := func(to, from net.Conn) {
		buffer := make([]byte, 32<<10)
		for {
			n, err := from.Read(buffer)
			silent := r.silences.Load() != silencesAtStart
			if !silent {
				// A write error can be ignored: if that side has closed, the read in the other direction fails too.
				_, _ = to.Write(buffer[:n])
			}
			if err == nil {
				continue
			}
			if !silent { // A silenced connection does not forward a close either.
				hangUp()
			}
			return
		}
	}
	r.running.Go(func() { pass(server, client) })
	r.running.Go(func() { pass(client, server) })
	<-ctx.Done()
}
