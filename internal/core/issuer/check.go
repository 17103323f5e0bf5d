package issuer

import (
	"context"
	"crypto/sha256"
	"sync"
	"time"

	"github.com/sott-operator/sott-operator/internal/core/checkup"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

const (
	// Credentials are checked every checkInterval. While one is in doubt it is every pollInterval,
	// for at most pollFor, which is longer than the vendor takes to apply a reset.
	checkInterval, pollInterval, pollFor = 10 * time.Minute, 15 * time.Second, 30 * time.Minute
)

// A check is the vendor's latest word on one pair of credentials, shared by all resources that have that pair.
// It asks on a goroutine of its own, and only when a verifier finds that word too old.
type check struct {
	pair credentials.Pair
	run  func(context.Context) checkup.Result
	key  *derivedKey
	// keep stores a clear answer for later checks of the same credentials.
	keep func(*checkup.Result)

	mu      sync.Mutex
	answer  answer
	running bool
	// doubted says that the vendor has refused these credentials in another call since the last check.
	doubted  bool
	watchers map[*verifier]func()
}

type answer struct {
	// result is that of the last check, and clear that of the last one in which the vendor said yes or no. Either may be nil.
	result, clear *checkup.Result
	// asked is when the last check ended, or the first began. Changed is when the vendor last said something new.
	asked, changed time.Time
}

type checkKey struct {
	credentials [sha256.Size]byte
	options     loginradius.Options
}

func (k *Sott) check(pair credentials.Pair, options loginradius.Options) (*check, error) {
	return k.checks.Get(checkKey{digest(pair), options}, func() (check, error) {
		key, err := k.key(pair)
		if err != nil {
			return check{}, err
		}
		tenant := k.tenant(pair.APIKey.Reveal())
		about := answerKey{digest(pair), options.Region}
		run := func(ctx context.Context) checkup.Result {
			test := checkup.Test{
				API:       k.API,
				Options:   options,
				APIKey:    tenant.apiKey,
				APISecret: pair.APISecret.Reveal(),
				Minter:    key.minter,
				Pace:      tenant.call,
			}
			return test.Run(ctx)
		}
		return check{
			pair:     pair,
			key:      key,
			run:      run,
			keep:     func(result *checkup.Result) { k.answers.put(about, result) },
			answer:   answer{clear: k.answers.get(about)},
			watchers: map[*verifier]func(){},
		}, nil
	})
}

// recheck has credentials that were found good checked again now, rather than in up to ten minutes.
func (k *Sott) recheck(pair credentials.Pair, options loginradius.Options) {
	c, err := k.check(pair, options)
	if err != nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.doubted = c.answer.serves(false)
}

// latest has the vendor asked again if its answer is older than maxAge, and returns when that will next be so.
// The verifier is woken whenever the answer changes.
func (c *check) latest(v *verifier, now time.Time, maxAge func(answer) time.Duration) (_ answer, next time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.watchers[v] = v.wake
	if c.answer.asked.IsZero() {
		c.answer.asked = now
	}
	if age := now.Sub(c.answer.asked); c.answer.result != nil && !c.doubted && age > -time.Second && age < maxAge(c.answer) {
		return c.answer, c.answer.asked.Add(maxAge(c.answer))
	}
	if !c.running {
		c.running, c.doubted = true, false
		go c.ask()
	}
	return c.answer, now.Add(pollInterval / 3)
}

func (c *check) ask() {
	result := c.run(context.Background())
	c.mu.Lock()
	defer c.mu.Unlock()
	before := c.answer.result
	c.answer.result, c.answer.asked, c.running = &result, time.Now(), false
	serves, reason, _ := result.Verdict(true)
	if serves != nil {
		c.answer.clear = &result
		c.keep(&result)
	}
	if before != nil {
		_, was, _ := before.Verdict(true)
		if was == reason && sameClock(before.Offset, result.Offset) {
			return
		}
	}
	c.answer.changed = c.answer.asked
	for _, wake := range c.watchers {
		wake()
	}
}

func sameClock(a, b *time.Duration) bool {
	return a == nil || b == nil || (*a-*b).Abs() < 5*time.Second
}

func (c *check) unwatch(v *verifier) {
	if c != nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.watchers, v)
	}
}
