// Package lease defines the name and the default timing of the Lease with which the operator's replicas elect a leader.
// The operator uses it for the election, and `sott doctor` uses it to find out whether an operator is running.
package lease

import (
	"crypto/sha256"
	"fmt"
	"regexp"
	"time"

	coordinationv1 "k8s.io/api/coordination/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
)

// These are the defaults for the election's timing. A standby reads the Lease every 1 to 2.2 retry periods. So it takes
// over within 2.2s if the leader releases the Lease, and within 2.2 + 14 + 2.2s if the leader dies.
const (
	Duration      = 14 * time.Second
	RenewDeadline = 10 * time.Second
	RetryPeriod   = time.Second
)

// Name returns the name of the Lease for a scope, which describes the resources that an operator watches. Operators
// with different scopes get different Leases. The scope is empty for an operator that watches all resources.
func Name(scope string) string {
	if scope == "" {
		return v1alpha1.ManagedBy
	}
	return fmt.Sprintf("%s-%.5x", v1alpha1.ManagedBy, sha256.Sum256([]byte(scope)))
}

var leaseName = regexp.MustCompile(`^` + v1alpha1.ManagedBy + `(-[0-9a-f]{10})?$`)

// IsName reports whether [Name] returns this name for some scope.
func IsName(name string) bool { return leaseName.MatchString(name) }

// Held reports whether a Lease has a holder that keeps renewing it.
// A Lease still counts as held for five retry periods after it expires, which gives a standby time to take over.
func Held(lease *coordinationv1.Lease, now time.Time) bool {
	spec := lease.Spec
	if spec.HolderIdentity == nil || *spec.HolderIdentity == "" || spec.RenewTime == nil {
		return false
	}
	duration := Duration
	if spec.LeaseDurationSeconds != nil {
		duration = time.Duration(*spec.LeaseDurationSeconds) * time.Second
	}
	return now.Sub(spec.RenewTime.Time) < duration+5*RetryPeriod
}
