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

const many = 10 * thousand

// growth compares the operator with the bare client at 10,000 resources. The two take
// turns, so that the machine's drift hits both, after a run that warms the API server.
func growth(b *bench) {
	seconds := func(count int, start func() *subject) float64 {
		issued := b.issue(count, start)
		defer issued.Kill()
		return issued.whole
	}
	seconds(thousand, b.plainOperator)
	var bare, ours, ratios []float64
	for round := range 3 {
		bare = append(bare, seconds(many, b.bareIssuer))
		ours = append(ours, seconds(many, b.plainOperator))
		ratios = append(ratios, ours[round]/bare[round])
	}
	note("bare client, seconds from its start", "%.1f", bare)
	note("operator, seconds from its start", "%.1f", ours)
	b.atMost("operator / bare, median", median(ratios), 1.4)
}

func scale(b *bench) {
	flags, sample := b.serveMetrics()
	start := func() *subject { return b.operator(flags...) }
	small := b.issue(thousand, start)
	smallPeak := small.peakMiB()
	small.Kill()

	operator := b.issue(many, start)
	cycles := b.followRenewals(func() { sample(keysDerived) })
	b.atMost("tokens that expired", float64(cycles.expired), 0)
	note("lateness: median, most", "%v, %v", testbed.Quantile(cycles.lateness, 0.5), testbed.Quantile(cycles.lateness, 1))
	b.atMost("lateness: 99th percentile, seconds", testbed.Quantile(cycles.lateness, 0.99).Seconds(), 1)
	for i, perSecond := range cycles.perSecond {
		note("a cycle's length, and its busiest second", "%d s, %d renewals", len(perSecond), slices.Max(slices.Collect(maps.Values(perSecond))))
		if i > 0 {
			b.atMost("the first cycle's length / the second's", float64(len(cycles.perSecond[0]))/float64(len(perSecond)), 1)
		}
	}

	derived := sample(keysDerived)
	operator.mark()
	changed := testbed.Credentials(namespace)
	changed.Data["apiSecret"] = []byte("another-secret")
	must(b.cluster().Client.Update(b.ctx, changed))
	note("all renewed for new credentials in, seconds", "%.1f", operator.await(many, "patch secrets").Sub(operator.marked).Seconds())
	b.atMost("keys derived for that", sample(keysDerived)-derived, 1)
	b.atMost("peak memory, MiB", operator.peakMiB(), 200)
	b.atMost("peak memory, 10,000 / 1,000", operator.peakMiB()/smallPeak, 10)
}

// cycles are what a watch saw of every token's first two renewals.
type cycles struct {
	expired int
	// lateness runs from when a renewal was due until the watch showed it.
	lateness  []time.Duration
	perSecond [2]map[int64]int
}

type followed struct {
	due, expiresAt time.Time
	renewals       int
}

// followRenewals also has the metrics scraped every 30s, as in production.
func (b *bench) followRenewals(scrape func()) cycles {
	versions, err := b.cluster().Client.Watch(b.ctx, &corev1.SecretList{}, client.InNamespace(namespace), client.HasLabels{v1alpha1.ManagedByLabel})
	must(err)
	defer versions.Stop()
	var scraping sync.WaitGroup
	defer scraping.Wait()
	result, tokens := cycles{perSecond: [2]map[int64]int{{}, {}}}, map[string]followed{}
	for scrapes, giveUp := time.Tick(30*time.Second), time.After(15*time.Minute); len(result.lateness) < 2*many; {
		select {
		case event := <-versions.ResultChan():
			secret, ok := event.Object.(*corev1.Secret)
			if !ok {
				must(errors.New("the watch ended"))
			}
			tokens[secret.Name] = result.see(secret, tokens[secret.Name], time.Now())
		case <-scrapes:
			scraping.Go(scrape)
		case <-giveUp:
			must(errors.New("not every token was renewed twice"))
		}
	}
	return result
}

func (c *cycles) see(secret *corev1.Secret, last followed, now time.Time) followed {
	claims, err := testbed.Verify(testbed.Minter(), secret, v1alpha1.DefaultTokenKey, now)
	must(err)
	next := followed{due: testbed.RenewsAt(secret, 5*time.Minute), expiresAt: claims.ExpiresAt}
	if last.due.IsZero() {
		return next
	}
	if !now.Before(last.expiresAt) {
		c.expired++
	}
	if next.renewals = last.renewals + 1; last.renewals < len(c.perSecond) {
		c.lateness = append(c.lateness, now.Sub(last.due))
		c.perSecond[last.renewals][now.Unix()]++
	}
	return next
}
