// Package lease sets the terms on which replicas share a lease.
package lease

import (
	"crypto/sha256"
	"fmt"
	"regexp"
	"time"

	coordinationv1 "k8s.io/api/coordination/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
)

// The lease's default timing. A standby looks every 1 to 2.2 retry periods. So it takes a released lease
// within 2.2s, and that of a leader that died within 2.2 + 14 + 2.2s.
const (
	Duration      = 14 * time.Second
	RenewDeadline = 10 * time.Second
	RetryPeriod   = time.Second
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
	if spec.HolderIdentity == nil || *spec.HolderIdentity == "" || spec.RenewTime == nil {
		return false
	}
	duration := Duration
	if spec.LeaseDurationSeconds != nil {
		duration = time.Duration(*spec.LeaseDurationSeconds) * time.Second
	}
	return now.Sub(spec.RenewTime.Time) < duration+5*RetryPeriod
}
