package faults

import (
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sott-operator/sott-operator/test/testbed"
)

func TestTwoLeadersDoNoHarm(t *testing.T) {
	t.Parallel()
	const tokens = 10
	g := newGroup(t, 1)
	g.createAll(g.tokens(tokens, everyFiveSeconds))
	history := g.recordTokens(testbed.Minter())
	start := time.Now()

	var replicas [2]struct{ secretWrites, otherWrites atomic.Int64 }
	for i := range replicas {
		sent := &replicas[i]
		config := g.proxy(func(out http.ResponseWriter, r *http.Request, forward http.Handler) {
			switch {
			case isSecretWrite(r):
				// Delay every seventh write until the other replica has stored a newer token.
				number := sent.secretWrites.Add(1)
				if number%7 == 0 {
					time.Sleep(8 * time.Second)
				}
			case isWrite(r):
				sent.otherWrites.Add(1)
			}
			forward.ServeHTTP(out, r)
		})
		g.startOperator(config, g.watchFlag()) // With no election, both replicas act as the leader.
	}
	history.await(tokens, byForm(6, 14), start)

	// A target's renewals are at least four seconds apart. In each round a replica may write the Secret once, and the
	// status twice: for its own token and for the other replica's. Two more rounds allow for the first token, which
	// may take a second attempt and an Event.
	rounds := int64(time.Since(start)/(4*time.Second)) + 2
	for i := range replicas {
		secrets := replicas[i].secretWrites.Load()
		others := replicas[i].otherWrites.Load()
		t.Logf("replica %d sent %d writes of Secrets and %d others, in at most %d rounds", i, secrets, others, rounds)
		if secrets < tokens {
			t.Error("it hardly worked, so this shows nothing")
		}
		if secrets > tokens*rounds || others > 2*tokens*rounds {
			t.Errorf("that is too many for %d tokens", tokens)
		}
	}
}

func TestAKilledLeaderIsReplacedWhileEveryWriteIsSlow(t *testing.T) {
	t.Parallel()
	g := newGroup(t, 1)
	g.createAll(g.tokens(1, everyFiveSeconds))
	history := g.recordTokens(testbed.Minter())
	flags := g.allowElection()
	leader := g.startOperator(g.operatorAccount(), flags...)
	history.await(1, 1, time.Time{})
	former := g.holder()
	standby := g.startOperator(g.operatorAccount(), flags...)
	g.awaitLog(standby, logCampaigns)

	g.slowDown(g.name, "", 12*time.Second)
	leader.Kill()
	killed := time.Now()
	g.awaitOtherHolder(former)
	t.Logf("the lease was taken over in %.1fs", time.Since(killed).Seconds())
	// By the second renewal of the token, the new leader has also had to renew its lease with slow writes.
	history.await(1, 2, time.Now())
	g.must(checkRunning(standby))
}

func TestALeaderWithoutItsLeaseWorksUntilItSeesAnotherHolder(t *testing.T) {
	t.Parallel()
	const tokens = 3
	g := newGroup(t, 1)
	g.createAll(g.tokens(tokens, everyFiveSeconds))
	history := g.recordTokens(testbed.Minter())
	var leaseFails atomic.Bool
	var writes atomic.Int64
	config := g.proxy(func(out http.ResponseWriter, r *http.Request, forward http.Handler) {
		if isLease(r) && leaseFails.Load() {
			http.Error(out, "sabotaged", http.StatusInternalServerError)
			return
		}
		if isWrite(r) && !isLease(r) {
			writes.Add(1)
		}
		forward.ServeHTTP(out, r)
	})
	flags := g.allowElection()
	first := g.startOperator(config, flags...)
	history.await(tokens, 1, time.Time{})
	former := g.holder()

	leaseFails.Store(true)
	select {
	case <-first.Exited():
		t.Fatal("the leader exited")
	case <-time.After(20 * time.Second): // Past both the renew deadline and the lease's duration.
	}
	history.await(tokens, 2, time.Now())

	g.startOperator(g.operatorAccount(), flags...)
	g.awaitOtherHolder(former)
	leaseFails.Store(false)
	g.awaitLog(first, logStandsBy)
	history.await(tokens, 1, time.Now()) // This gives the former leader time to finish the jobs that it had started.
	before := writes.Load()
	history.await(tokens, 3, time.Now())
	if writes.Load() != before {
		t.Errorf("the former leader sent %d writes while it stood by", writes.Load()-before)
	}
	g.must(checkRunning(first))
}
