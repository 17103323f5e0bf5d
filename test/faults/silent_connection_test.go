package faults

import (
	"net/url"
	"testing"
	"time"

	"github.com/sott-operator/sott-operator/test/testbed"
)

// A silent connection stays open but delivers nothing.
func TestASilentConnectionIsSoonReplaced(t *testing.T) {
	t.Parallel()
	g := newGroup(t, 1)
	config := g.operatorAccount()
	server, err := url.Parse(config.Host)
	g.must(err)
	relay, err := testbed.StartRelay(t.Context(), server.Host)
	g.must(err)
	t.Cleanup(relay.Stop)
	config.Host = "https://" + relay.Address()

	g.createAll(g.tokens(1, everyFiveSeconds))
	history := g.recordTokens(testbed.Minter())
	g.startOperator(config, g.watchFlag())
	before := history.await(1, 2, time.Time{})

	relay.Silence()
	gap := history.await(1, 1, time.Now()).Sub(before)
	t.Logf("no renewal for %.1fs", gap.Seconds())
	limit := secondsByForm(30, 20)
	if gap > limit {
		t.Errorf("that is more than %v", limit)
	}

	// The watches used the same connection. A new resource gets a token only if they were restarted too.
	g.create(testbed.SottToken(g.namespace, "later", 0))
	g.wantToken(testbed.Minter(), g.namespace, "later")
}
