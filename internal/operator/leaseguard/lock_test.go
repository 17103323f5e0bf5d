package leaseguard

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/tools/leaderelection/resourcelock"
)

type storedLease struct {
	resourcelock.Interface
	record resourcelock.LeaderElectionRecord
}

func (*storedLease) Identity() string { return "standby" }

func (s *storedLease) Get(context.Context) (*resourcelock.LeaderElectionRecord, []byte, error) {
	return new(s.record), nil, nil
}

func TestALeaseRunsFromItsRenewalAndNotFromWhenThatIsSeen(t *testing.T) {
	for name, c := range map[string]struct {
		// The standby cannot look for away. It then finds a renewal by holder, apart from the one that it had seen.
		away, apart time.Duration
		holder      string
		wantFree    bool
	}{
		"renewed just before a long outage":  {30 * time.Second, time.Second, "leader", true},
		"renewed just before a short one":    {11 * time.Second, time.Second, "leader", false},
		"only the standby was cut off":       {30 * time.Second, 29 * time.Second, "leader", false},
		"the leader's clock was set back":    {30 * time.Second, -time.Minute, "leader", false},
		"the leader's clock was set forward": {30 * time.Second, time.Hour, "leader", false},
		"another has taken over":             {30 * time.Second, time.Second, "another", false},
	} {
		synctest.Test(t, func(t *testing.T) {
			renewed := time.Now().Add(-time.Hour) // The leader's clock is far off.
			stored := &storedLease{record: resourcelock.LeaderElectionRecord{HolderIdentity: "leader", LeaseDurationSeconds: 14, RenewTime: metav1.NewTime(renewed)}}
			lock := &Lock{Interface: stored}
			free := func() bool {
				record, _, _ := lock.Get(t.Context())
				return record.HolderIdentity == ""
			}
			if free() {
				t.Errorf("%s: it is free at first sight", name)
			}
			time.Sleep(c.away)
			stored.record.HolderIdentity, stored.record.RenewTime = c.holder, metav1.NewTime(renewed.Add(c.apart))
			if free() {
				t.Errorf("%s: it is free before the watches are back", name)
			}
			time.Sleep(settle)
			if got := free(); got != c.wantFree {
				t.Errorf("%s: free is %v", name, got)
			}
		})
	}
}
