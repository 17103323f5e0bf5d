// Package lease sets the terms on which replicas share a lease.
package lease

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"
	"time"

	coordinationv1 "k8s.io/api/coordination/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/uuid"
	typedcoordinationv1 "k8s.io/client-go/kubernetes/typed/coordination/v1"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/leaderelection/resourcelock"
	"sigs.k8s.io/controller-runtime/pkg/manager"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
)

// A standby looks every 1 to 2.2 retry periods. So it takes a released lease
// within 2.2s, and that of a leader that died within 2.2 + 14 + 2.2s.
const (
	leaseDuration = 14 * time.Second
	renewDeadline = 10 * time.Second
	retryPeriod   = time.Second
)

// Name gives operators that watch different resources different leases. The scope of one that watches all is empty.
func Name(scope string) string {
	if scope == "" {
		return v1alpha1.ManagedBy
	}
	return fmt.Sprintf("%s-%.5x", v1alpha1.ManagedBy, sha256.Sum256([]byte(scope)))
}

var leaseName = regexp.MustCompile(`^` + v1alpha1.ManagedBy + `(-[0-9a-f]{10})?$`)

// IsName reports whether [Name] could have given a name.
func IsName(name string) bool { return leaseName.MatchString(name) }

// Held reports whether a lease has a holder that keeps renewing it. It allows for a takeover.
func Held(lease *coordinationv1.Lease, now time.Time) bool {
	spec := lease.Spec
	return spec.HolderIdentity != nil && *spec.HolderIdentity != "" && spec.RenewTime != nil && now.Sub(spec.RenewTime.Time) < leaseDuration+5*retryPeriod
}

// Elect makes a manager take part in the election for a lease. An empty namespace is the pod's own.
func Elect(options *manager.Options, cluster *rest.Config, namespace, name string) error {
	if namespace == "" {
		own, err := os.ReadFile("/var/run/secrets/kubernetes.io/serviceaccount/namespace")
		if err != nil {
			return errors.New("outside a pod, --leader-elect needs --leader-election-namespace")
		}
		namespace = strings.TrimSpace(string(own))
	}
	host, err := os.Hostname()
	if err != nil {
		return err
	}
	config := rest.CopyConfig(cluster)
	config.Timeout = renewDeadline / 3 // One request that hangs must not cost the lease.
	leases, err := typedcoordinationv1.NewForConfig(config)
	if err != nil {
		return err
	}
	options.LeaderElection, options.LeaderElectionID, options.LeaderElectionReleaseOnCancel = true, name, true
	options.LeaseDuration, options.RenewDeadline, options.RetryPeriod = new(leaseDuration), new(renewDeadline), new(retryPeriod)
	options.LeaderElectionResourceLockInterface = &resourcelock.LeaseLock{
		LeaseMeta:  metav1.ObjectMeta{Namespace: namespace, Name: name},
		Client:     leases,
		LockConfig: resourcelock.ResourceLockConfig{Identity: host + "_" + string(uuid.NewUUID())},
	}
	return nil
}
