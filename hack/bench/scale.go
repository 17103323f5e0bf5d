package main

import (
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

const tenThousand = 10 * thousand

// measureGrowth compares the time that the operator and the bare client take to issue 10,000 tokens. A first run warms
// up the API server. The two then alternate, so that changes in the machine's speed affect both.
func measureGrowth(b *bench) {
	seconds := func(count int, start func() *subject) float64 {
		issued := b.issue(count, start)
		defer issued.Kill()
		return issued.sinceStart
	}
	seconds(thousand, b.plainOperator)
	var bare, ours, ratios []float64
	for round := range 3 {
		bare = append(bare, seconds(tenThousand, b.bareIssuer))
		ours = append(ours, seconds(tenThousand, b.plainOperator))
		ratios = append(ratios, ours[round]/bare[round])
	}
	note("bare client, seconds from its start", "%.1f", bare)
	note("operator, seconds from its start", "%.1f", ours)
	b.atMost("operator / bare, median", median(ratios), 1.4)
}

// measureScale runs the operator with 10,000 resources through two cycles of renewals and a change of the credentials.
// A cycle is one renewal of every token.
func measureScale(b *bench) {
	flags, sample := b.serveMetrics()
	start := func() *subject { return b.operator(flags...) }
	small := b.issue(thousand, start)
	smallPeak := small.peakMiB()
	small.Kill()

	operator := b.issue(tenThousand, start)
	cycles := b.followRenewals(func() { sample(keysDerived) })
	b.atMost("tokens that expired", float64(cycles.expired), 0)
	note("lateness: median, most", "%v, %v",
		testbed.Quantile(cycles.lateness, 0.5), testbed.Quantile(cycles.lateness, 1))
	b.atMost("lateness: 99th percentile, seconds", testbed.Quantile(cycles.lateness, 0.99).Seconds(), 1)
	for i, perSecond := range cycles.perSecond {
		busiest := slices.Max(slices.Collect(maps.Values(perSecond)))
		note("a cycle's length, and its busiest second", "%d s, %d renewals", len(perSecond), busiest)
		if i > 0 {
			ratio := float64(len(cycles.perSecond[0])) / float64(len(perSecond))
			b.atMost("the first cycle's length / the second's", ratio, 1)
		}
	}

	derived := sample(keysDerived)
	operator.mark()
	changed := testbed.Credentials(namespace)
	changed.Data["apiSecret"] = []byte("another-secret")
	must(b.cluster().Client.Update(b.ctx, changed))
	lastRenewal := operator.await(tenThousand, "patch secrets")
	note("all renewed for new credentials in, seconds", "%.1f", lastRenewal.Sub(operator.marked).Seconds())
	b.atMost("keys derived for that", sample(keysDerived)-derived, 1)
	b.atMost("peak memory, MiB", operator.peakMiB(), 200)
	b.atMost("peak memory, 10,000 / 1,000", operator.peakMiB()/smallPeak, 10)
}

// cycles is what a watch observed of the first two renewals of every token.
type cycles struct {
	// expired counts the tokens that had expired by the time that their replacement was seen.
	expired int
	// lateness has, for each renewal, the time from when it was due until the watch showed it.
	lateness []time.Duration
	// perSecond has, for each of the two cycles, the number of renewals in each Unix second.
	perSecond [2]map[int64]int
}

// A targetState is what was last seen of one target.
type targetState struct {
	due, expiresAt time.Time
	renewals       int
}

// followRenewals watches the targets until there have been two renewals of each. It also calls scrape every 30s, as
// Prometheus would in production.
func (b *bench) followRenewals(scrape func()) cycles {
	versions, err := b.cluster().Client.Watch(b.ctx, &corev1.SecretList{},
		client.InNamespace(namespace), client.HasLabels{v1alpha1.ManagedByLabel})
	must(err)
	defer versions.Stop()
	var scraping sync.WaitGroup
	defer scraping.Wait()
	result := cycles{perSecond: [2]map[int64]int{{}, {}}}
	tokens := map[string]targetState{}
	scrapes := time.Tick(30 * time.Second)
	giveUp := time.After(15 * time.Minute)
	for len(result.lateness) < 2*tenThousand {
		select {
		case event := <-versions.ResultChan():
			secret, ok := event.Object.(*corev1.Secret)
			if !ok {
				must(errors.New("the watch ended"))
			}
			tokens[secret.Name] = result.observe(secret, tokens[secret.Name], time.Now())
		case <-scrapes:
			scraping.Go(scrape)
		case <-giveUp:
			must(errors.New("not every token was renewed twice"))
		}
	}
	return result
}

// observe records a new version of a target, and returns the target's new state. last is its previous state, which is
// zero when the target is first seen.
func (c *cycles) observe(secret *corev1.Secret, last targetState, now time.Time) targetState {
	claims, err := testbed.Verify(testbed.Minter(), secret, v1alpha1.DefaultTokenKey, now)
	must(err)
	next := targetState{due: testbed.RenewsAt(secret, 5*time.Minute), expiresAt: claims.ExpiresAt}
	if last.due.IsZero() {
		return next
	}
	if !now.Before(last.expiresAt) {
		c.expired++
	}
	next.renewals = last.renewals + 1
	if last.renewals < len(c.perSecond) {
		c.lateness = append(c.lateness, now.Sub(last.due))
		c.perSecond[last.renewals][now.Unix()]++
	}
	return next
}
