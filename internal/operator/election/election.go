// Package election chooses the one replica that works, with client-go's leader election. The operator's main calls it.
//
// The lease only saves work: two leaders do no harm, because every write names the version that it replaces.
// So a leader that cannot renew its lease goes on working, and stops only when it sees another holder.
// controller-runtime's manager would end the process instead, which is why its election is not used.
package election

import (
	"context"
	"fmt"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/uuid"
	coordinationv1 "k8s.io/client-go/kubernetes/typed/coordination/v1"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/leaderelection"
	"k8s.io/client-go/tools/leaderelection/resourcelock"
	"k8s.io/client-go/util/retry"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/sott-operator/sott-operator/internal/core/apirequest"
)

const (
	podNamespaceFile = "/var/run/secrets/kubernetes.io/serviceaccount/namespace"
	// releaseTimeout keeps a shutdown within the 30 seconds that the manager and kubelet allow.
	releaseTimeout = 20 * time.Second
)

// Options name the lease and set its timing.
type Options struct {
	// Namespace is the pod's own if it is empty.
	Namespace, Name                           string
	LeaseDuration, RenewDeadline, RetryPeriod time.Duration
}

// An Election is one replica's part in it.
type Election struct {
	lock    resourcelock.Interface
	elector *leaderelection.LeaderElector

	// mu keeps client-go's callbacks, which each run on a new goroutine, in order.
	mu      sync.Mutex
	leading atomic.Bool
	changed func()
}

// New returns an election that is yet to be run.
func New(cluster *rest.Config, options Options) (*Election, error) {
	lock, err := newLock(cluster, options)
	if err != nil {
		return nil, err
	}
	e := &Election{lock: lock}
	e.elector, err = leaderelection.NewLeaderElector(leaderelection.LeaderElectionConfig{
		Name:          options.Name,
		Lock:          lock,
		LeaseDuration: options.LeaseDuration,
		RenewDeadline: options.RenewDeadline,
		RetryPeriod:   options.RetryPeriod,
		Callbacks: leaderelection.LeaderCallbacks{
			OnNewLeader:      func(string) { e.noteHolder() },
			OnStartedLeading: func(context.Context) {},
			OnStoppedLeading: func() {},
		},
	})
	return e, err
}

func newLock(cluster *rest.Config, options Options) (resourcelock.Interface, error) {
	if options.Namespace == "" {
		own, err := os.ReadFile(podNamespaceFile)
		if err != nil {
			return nil, fmt.Errorf("the pod's namespace is unknown, so set --leader-election-namespace: %w", err)
		}
		options.Namespace = strings.TrimSpace(string(own))
	}
	host, err := os.Hostname()
	if err != nil {
		return nil, err
	}
	config := rest.AddUserAgent(rest.CopyConfig(cluster), "leader-election")
	config.Timeout = apirequest.Timeout
	leases, err := coordinationv1.NewForConfig(config)
	if err != nil {
		return nil, err
	}
	return &resourcelock.LeaseLock{
		LeaseMeta:  metav1.ObjectMeta{Namespace: options.Namespace, Name: options.Name},
		Client:     leases,
		LockConfig: resourcelock.ResourceLockConfig{Identity: host + "_" + string(uuid.NewUUID())},
	}, nil
}

// Leading reports whether this replica was the holder when it last saw the lease.
func (e *Election) Leading() bool { return e.leading.Load() }

// Run takes part until the context ends, and then releases the lease.
// It calls changed whenever the result of [Election.Leading] changes.
func (e *Election) Run(ctx context.Context, changed func()) {
	e.changed = changed
	for ctx.Err() == nil {
		e.elector.Run(ctx) // It returns when a renewal has failed for the length of the renew deadline.
	}
	if !e.elector.IsLeader() {
		return
	}
	err := e.release(context.WithoutCancel(ctx))
	if err != nil {
		log.FromContext(ctx).Error(err, "The lease was not released, so the next leader waits until it runs out")
	}
}

func (e *Election) noteHolder() {
	e.mu.Lock()
	defer e.mu.Unlock()
	leading := e.elector.IsLeader()
	was := e.leading.Swap(leading)
	if leading == was {
		return
	}
	if leading {
		log.Log.Info("This replica leads")
	} else {
		log.Log.Info("This replica stands by", "leader", e.elector.GetLeader())
	}
	e.changed()
}

// release gives the lease up at shutdown. client-go's ReleaseOnCancel would also do so after each
// failed renewal, and leadership would then pass back and forth for as long as the cluster is slow.
func (e *Election) release(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, releaseTimeout)
	defer cancel()
	return retry.RetryOnConflict(retry.DefaultRetry, func() error {
		record, _, err := e.lock.Get(ctx)
		if err != nil || record.HolderIdentity != e.lock.Identity() {
			return err
		}
		return e.lock.Update(ctx, resourcelock.LeaderElectionRecord{
			LeaderTransitions:    record.LeaderTransitions,
			LeaseDurationSeconds: 1,
			AcquireTime:          metav1.Now(),
			RenewTime:            metav1.Now(),
		})
	})
}
