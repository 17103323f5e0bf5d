package leaseguard

import (
	"context"
	"time"

	"k8s.io/client-go/tools/leaderelection/resourcelock"
)

// settle lets the watches come back after an outage, so that a new leader does not start from what it knew before.
const settle = 3 * time.Second

// A Lock lets a standby take over soon after an outage of the API server has ended.
//
// client-go counts a lease from when it first sees a renewal. It mostly sees the last one before an
// outage only after that, and would then wait a whole lease for a leader that gave up long ago.
// The leader's own clock says how soon that renewal followed the one before, so no clocks need agree.
type Lock struct {
	resourcelock.Interface

	// last is the latest renewal, first seen at seen and made no later than made.
	last       resourcelock.LeaderElectionRecord
	seen, made time.Time
}

// Get shows another's lease that has run out as released.
func (l *Lock) Get(ctx context.Context) (*resourcelock.LeaderElectionRecord, []byte, error) {
	asked := time.Now()
	record, raw, err := l.Interface.Get(ctx)
	if err != nil {
		return nil, nil, err
	}
	if apart := record.RenewTime.Sub(l.last.RenewTime.Time); apart != 0 || record.HolderIdentity != l.last.HolderIdentity {
		now := time.Now()
		if l.made = now; apart > 0 && apart < now.Sub(l.seen) && record.HolderIdentity == l.last.HolderIdentity {
			l.made = l.seen.Add(apart)
		}
		l.last, l.seen = *record, now
	}
	if asked.Sub(l.made) > time.Duration(record.LeaseDurationSeconds)*time.Second && asked.Sub(l.seen) >= settle && record.HolderIdentity != l.Identity() {
		record.HolderIdentity = ""
	}
	return record, raw, nil
}
