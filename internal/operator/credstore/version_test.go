package credstore

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	typedcorev1 "k8s.io/client-go/kubernetes/typed/core/v1"

	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
)

// slowAPI answers after three seconds, and tells how each request ended.
type slowAPI struct {
	typedcorev1.SecretInterface
	ended chan error
}

func (a slowAPI) Secrets(string) typedcorev1.SecretInterface { return a }

func (a slowAPI) Get(ctx context.Context, _ string, _ metav1.GetOptions) (*corev1.Secret, error) {
	select {
	case <-time.After(3 * time.Second):
	case <-ctx.Done():
	}
	a.ended <- ctx.Err()
	return &corev1.Secret{}, ctx.Err()
}

func TestASharedReadLastsExactlyAsLongAsSomeoneWaits(t *testing.T) {
	for waiters, wantRead := range map[int]bool{1: false, 4: true} {
		synctest.Test(t, func(t *testing.T) {
			v, api := &version{}, slowAPI{ended: make(chan error, waiters)}
			for range waiters { // Each is given up after a second, soon after the next has come.
				ctx, giveUp := context.WithTimeout(t.Context(), time.Minute)
				time.AfterFunc(time.Second, giveUp)
				go func() { _ = v.fetch(ctx, api, types.NamespacedName{}, watchcache.Entry{}) }()
				time.Sleep(900 * time.Millisecond)
			}
			time.Sleep(time.Second)
			if read := v.read.Load() != nil; read != wantRead || len(api.ended) != 1 {
				t.Errorf("with %d waiters: read is %v, after %d requests", waiters, read, len(api.ended))
			}
		})
	}
}
