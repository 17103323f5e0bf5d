package issuer

import (
	"context"
	"crypto/sha256"
	"sync"
	"time"

	"github.com/sott-operator/sott-operator/internal/core/credcheck"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

const (
	// checkInterval is the usual time between two checks of the same credentials.
	checkInterval = 10 * time.Minute
	// pollInterval is the time between checks while the vendor has not accepted the credentials, or the clock is off.
	pollInterval = 15 * time.Second
	// pollDuration is how long pollInterval applies after the outcome last changed, unless there is a hold.
	// It is longer than the vendor takes to apply the reset of a secret.
	pollDuration = 30 * time.Minute
)

// A checker checks one pair of credentials with the vendor, and keeps the results. All resources with that pair and
// the same options share it. It runs each check on a new goroutine, and only when a verifier finds the last too old.
type checker struct {
	pair credentials.Pair
	key  *derivedKey
	// check makes the requests of one check.
	check func(context.Context) credcheck.Result
	// saveConclusive stores a conclusive result in the [resultCache], for a later checker of the same credentials.
	saveConclusive func(*credcheck.Result)

	mu      sync.Mutex
	state   checkState
	running bool
	// recheckRequested says that the vendor has refused the credentials in a request for a token since the last check.
	recheckRequested bool
	// subscribers has the function that wakes each verifier when the outcome changes.
	subscribers map[*verifier]func()
}

type checkerKey struct {
	credentialsHash [sha256.Size]byte
	options         loginradius.Options
}

// checkerFor returns the shared checker for a pair of credentials. It fails if no key can be derived from them.
func (k *Sott) checkerFor(pair credentials.Pair, options loginradius.Options) (*checker, error) {
	credentialsHash := hashCredentials(pair)
	return k.checkers.Get(checkerKey{credentialsHash, options}, func() (checker, error) {
		key, err := k.derivedKeyFor(pair)
		if err != nil {
			return checker{}, err
		}
		tenant := k.tenant(pair.APIKey.Reveal())
		cacheKey := resultKey{credentialsHash, options.Region}
		check := func(ctx context.Context) credcheck.Result {
			return credcheck.Check{
				API:       k.API,
				Options:   options,
				APIKey:    tenant.apiKey,
				APISecret: pair.APISecret.Reveal(),
				Minter:    key.minter,
				RateLimit: tenant.call,
			}.Run(ctx)
		}
		return checker{
			pair:           pair,
			key:            key,
			check:          check,
			saveConclusive: func(result *credcheck.Result) { k.conclusiveResults.put(cacheKey, result) },
			state:          checkState{lastConclusive: k.conclusiveResults.get(cacheKey)},
			subscribers:    map[*verifier]func(){},
		}, nil
	})
}

// requestRecheck makes the next poll check the credentials without waiting for checkInterval, if the last check
// accepted them. It is called when the vendor refuses them in a request for a token.
func (k *Sott) requestRecheck(pair credentials.Pair, options loginradius.Options) {
	c, err := k.checkerFor(pair, options)
	if err != nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.recheckRequested = c.state.accepted(false)
}

// poll returns the present state and the time at which to poll again. It starts a check in the background if the last
// result is older than maxAge allows. It also subscribes the verifier, which is woken whenever the outcome changes.
func (c *checker) poll(
	v *verifier, now time.Time, maxAge func(checkState) time.Duration,
) (_ checkState, nextPoll time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.subscribers[v] = v.wake
	if c.state.checkedAt.IsZero() {
		c.state.checkedAt = now
	}
	if c.state.last != nil && !c.recheckRequested {
		age := now.Sub(c.state.checkedAt)
		limit := maxAge(c.state)
		// A result from more than a second in the future means that the clock was set back.
		if age > -time.Second && age < limit {
			return c.state, c.state.checkedAt.Add(limit)
		}
	}
	if !c.running {
		c.running = true
		c.recheckRequested = false
		go c.runCheck()
	}
	return c.state, now.Add(pollInterval / 3)
}

// runCheck runs one check and stores its result. It wakes the subscribers if the reason or the skew has changed.
func (c *checker) runCheck() {
	result := c.check(context.Background())
	c.mu.Lock()
	defer c.mu.Unlock()
	earlier := c.state.last
	c.state.last = &result
	c.state.checkedAt = time.Now()
	c.running = false
	valid, reason, _ := result.Verdict(true)
	if valid != nil {
		c.state.lastConclusive = &result
		c.saveConclusive(&result)
	}
	if earlier != nil {
		_, earlierReason, _ := earlier.Verdict(true)
		if earlierReason == reason && similarSkew(earlier.Offset, result.Offset) {
			return
		}
	}
	c.state.changedAt = c.state.checkedAt
	for _, wake := range c.subscribers {
		wake()
	}
}

// similarSkew reports whether two measurements of the skew are within 5s of each other, or either is missing.
func similarSkew(a, b *time.Duration) bool {
	return a == nil || b == nil || (*a-*b).Abs() < 5*time.Second
}

// unsubscribe stops waking a verifier. It does nothing on a nil checker.
func (c *checker) unsubscribe(v *verifier) {
	if c == nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.subscribers, v)
}
