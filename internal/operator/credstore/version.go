package credstore

import (
	"context"
	"sync"
	"sync/atomic"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	typedcorev1 "k8s.io/client-go/kubernetes/typed/core/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
)

// A version is shared by the resources that hold it.
type version struct {
	ref  v1alpha1.CredentialsRef
	read atomic.Pointer[reading]

	mu      sync.Mutex
	pending *get
}

type reading struct {
	credentials.Credentials
	observed watchcache.Observation
}

// A get is one request that many wait for. It goes on while any of them does, since the
// scheduler gives up the oldest waiter first, and that is the one that started it.
type get struct {
	waiters int
	cancel  context.CancelFunc
	done    chan struct{}
	cached  watchcache.Entry
	secret  *corev1.Secret
	err     error
}

func (v *version) fetch(ctx context.Context, api typedcorev1.SecretsGetter, name types.NamespacedName, cached watchcache.Entry) error {
	if v.read.Load() != nil {
		return nil
	}
	g := v.join(ctx, api, name, cached)
	defer v.leave(g)
	select {
	case <-g.done:
	case <-ctx.Done():
		return ctx.Err()
	}
	switch {
	case v.read.Load() != nil:
	case apierrors.IsNotFound(g.err):
		v.read.CompareAndSwap(nil, &reading{credentials.Missing(name.Namespace, v.ref), g.cached.Observed("")})
	case g.err != nil:
		return g.err
	default:
		v.read.CompareAndSwap(nil, &reading{credentials.FromSecret(g.secret, v.ref.Keys), g.cached.Observed(g.secret.ResourceVersion)})
	}
	return nil
}

func (v *version) join(ctx context.Context, api typedcorev1.SecretsGetter, name types.NamespacedName, cached watchcache.Entry) *get {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.pending == nil || v.pending.failed() {
		deadline, _ := ctx.Deadline() // The scheduler gives every request one.
		ctx, cancel := context.WithDeadline(context.WithoutCancel(ctx), deadline)
		g := &get{cancel: cancel, done: make(chan struct{}), cached: cached}
		v.pending = g
		go func() {
			defer close(g.done)
			g.secret, g.err = api.Secrets(name.Namespace).Get(ctx, name.Name, metav1.GetOptions{})
		}()
	}
	v.pending.waiters++
	return v.pending
}

func (v *version) leave(g *get) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if g.waiters--; g.waiters == 0 {
		if g.cancel(); v.pending == g {
			v.pending = nil
		}
	}
}

func (g *get) failed() bool {
	select {
	case <-g.done:
		return g.err != nil
	default:
		return false
	}
}
