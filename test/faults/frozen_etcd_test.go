package faults

import (
	"testing"
	"time"

	"github.com/sott-operator/sott-operator/test/testbed"
)

func TestTheOperatorGoesOnAndTokensStayReadyWhileEtcdIsFrozen(t *testing.T) {
	t.Parallel()
	const tokens = 3
	g := newEmptyWorld(t).newGroup(1)
	g.createAll(g.tokens(tokens, everyFiveSeconds))
	operator := g.startOperator(g.operatorAccount(), g.allowElection()...)
	g.awaitReady(tokens)
	history := g.recordTokens(testbed.Minter())
	stayedReady := g.recordReadiness()
	history.await(tokens, 1, time.Time{})

	thaw, err := g.cluster.FreezeEtcd()
	g.must(err)
	frozen := time.Now()
	time.Sleep(25 * time.Second)
	thawed := time.Now()
	g.must(thaw())
	g.must(checkRunning(operator))

	// Skip the first ten seconds: a write that was committed just before the freeze may be seen a little later.
	for name, issues := range history.since(frozen.Add(10 * time.Second)) {
		if len(issues) > 0 && issues[0].at.Before(thawed) {
			t.Fatalf("%s was written during the freeze, so this shows nothing", name)
		}
	}
	history.await(tokens, 3, thawed)
	g.must(checkRunning(operator))
	g.must(stayedReady())
}
