// Package election chooses one replica of the operator as the leader, using client-go's leader election and a Lease.
// The main function of sott-operator creates the [Election], and package controllers runs it.
//
// The election only avoids duplicate work. Two leaders do no harm, because every write is conditional on the
// resource version that it replaces. So a leader that cannot renew its Lease keeps working, and stops only when it
// sees that another replica holds the Lease. The election in controller-runtime's manager is not used, because it
// ends the process when the Lease cannot be renewed.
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

// Options identify the Lease and set its timing.
type Options struct {
	// Namespace is the namespace of the Lease. If it is empty, the namespace of the operator's pod is used.
	Namespace string
	// Name is the name of the Lease.
	Name string

	// These three have the same meaning as in [leaderelection.LeaderElectionConfig].
	LeaseDuration time.Duration
	RenewDeadline time.Duration
	RetryPeriod   time.Duration
}

// An Election competes for the Lease on behalf of this replica, and tracks whether the replica is the leader.
type Election struct {
	lock    resourcelock.Interface
	elector *leaderelection.LeaderElector

	// mu serializes the calls of onNewLeader, because client-go makes each call on a new goroutine.
	mu       sync.Mutex
	isLeader atomic.Bool
	onChange func()
}

// New returns an election. The replica does not take part in it until [Election.Run] is called.
func New(restConfig *rest.Config, options Options) (*Election, error) {
	lock, err := newLock(restConfig, options)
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
			OnNewLeader:      func(string) { e.onNewLeader() },
			OnStartedLeading: func(context.Context) {},
			OnStoppedLeading: func() {},
		},
	})
	return e, err
}

// newLock returns the client for the Lease, with an identity that is unique to this process.
func newLock(restConfig *rest.Config, options Options) (resourcelock.Interface, error) {
	if options.Namespace == "" {
		podNamespace, err := os.ReadFile(podNamespaceFile)
		if err != nil {
			return nil, fmt.Errorf("the pod's namespace is unknown, so set --leader-election-namespace: %w", err)
		}
		options.Namespace = strings.TrimSpace(string(podNamespace))
	}
	host, err := os.Hostname()
	if err != nil {
		return nil, err
	}
	config := rest.AddUserAgent(rest.CopyConfig(restConfig), "leader-election")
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

// IsLeader reports whether this replica held the Lease when it last saw it.
func (e *Election) IsLeader() bool { return e.isLeader.Load() }

// Run takes part in the election until the context ends, and then releases the Lease if this replica holds it.
// It calls onChange whenever the result of [Election.IsLeader] changes.
func (e *Election) Run(ctx context.Context, onChange func()) {
	e.onChange = onChange
	// The elector returns when it could not renew the Lease within the renew deadline. It is then started again.
	for ctx.Err() == nil {
		e.elector.Run(ctx)
	}
	if !e.elector.IsLeader() {
		return
	}
	err := e.release(context.WithoutCancel(ctx))
	if err != nil {
		log.FromContext(ctx).Error(err, "The lease was not released, so the next leader waits until it runs out")
	}
}

// onNewLeader is called by client-go when the holder of the Lease changes. The calls can arrive out of order,
// so it asks the elector for the current holder and does not use the callback's argument.
func (e *Election) onNewLeader() {
	e.mu.Lock()
	defer e.mu.Unlock()
	isLeader := e.elector.IsLeader()
	wasLeader := e.isLeader.Swap(isLeader)
	if isLeader == wasLeader {
		return
	}
	if isLeader {
		log.Log.Info("This replica leads")
	} else {
		log.Log.Info("This replica stands by", "leader", e.elector.GetLeader())
	}
	e.onChange()
}

// release gives up the Lease at shutdown, so that a standby can take over without waiting for it to expire.
//
// client-go's ReleaseOnCancel is not used, because it also releases the Lease after each failed renewal.
// The leadership would then pass back and forth for as long as the cluster is slow.
func (e *Election) release(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, releaseTimeout)
	defer cancel()
	return retry.RetryOnConflict(retry.DefaultRetry, func() error {
		record, _, err := e.lock.Get(ctx)
		if err != nil || record.HolderIdentity != e.lock.Identity() {
			return err
		}
		// A record without a HolderIdentity marks the Lease as free.
		return e.lock.Update(ctx, resourcelock.LeaderElectionRecord{
			LeaderTransitions:    record.LeaderTransitions,
			LeaseDurationSeconds: 1,
			AcquireTime:          metav1.Now(),
			RenewTime:            metav1.Now(),
		})
	})
}
