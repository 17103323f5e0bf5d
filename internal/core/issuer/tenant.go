package issuer

import (
	"context"
	"errors"
	"math"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"
	"k8s.io/apimachinery/pkg/util/wait"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/sott-operator/sott-operator/internal/core/credcheck"
	"github.com/sott-operator/sott-operator/internal/core/panics"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

const (
	// RequestsPerSecond is the rate limit for one tenant. LoginRadius allows a development tenant 5 requests a second.
	RequestsPerSecond = 4
	// clockReadingLife is how long a reading of the vendor's clock is used before the clock is read again.
	clockReadingLife = 10 * time.Minute
	// clockRetryDelay is how long after a failed reading the clock may be read again.
	clockRetryDelay = 5 * time.Second
	// maxRateLimitPause is the longest that requests are paused after the vendor has rate-limited one.
	maxRateLimitPause = 30 * time.Second
)

// initialBackoff gives the pauses after consecutive rate-limited requests. Each tenant client works on a copy.
var initialBackoff = wait.Backoff{Duration: time.Second, Factor: 2, Cap: maxRateLimitPause, Steps: math.MaxInt}

// A Tenant makes all requests to LoginRadius for one API key. It limits their rate, and caches the vendor's
// clock. All resources with that API key share it. It is safe for concurrent use.
type Tenant struct {
	api     *loginradius.API
	apiKey  string
	limiter *rate.Limiter
	// clockLock is held while the clock is read, so that concurrent callers share one request.
	// It is a semaphore because waiting for it must end with the caller's context.
	clockLock *semaphore.Weighted

	mu sync.Mutex
	// clocks has a reading for each region, so that a resource with a wrong spec.region does not affect the others.
	clocks map[string]clockReading
	// rateLimitErr is the error of the last rate-limited request.
	// Until pausedUntil, every call returns that error without making a request.
	rateLimitErr error
	pausedUntil  time.Time
	backoff      wait.Backoff
	// turns has a lock for each namespace, which is held while one of its requests waits for the limiter.
	turns map[string]*semaphore.Weighted
}

// NewTenant returns the client for an API key.
func NewTenant(api *loginradius.API, apiKey string) *Tenant {
	return &Tenant{
		api:       api,
		apiKey:    apiKey,
		limiter:   rate.NewLimiter(RequestsPerSecond, 1),
		clockLock: semaphore.NewWeighted(1),
		clocks:    map[string]clockReading{},
		backoff:   initialBackoff,
		turns:     map[string]*semaphore.Weighted{},
	}
}

// Check asks the vendor whether it accepts a key that is stored in a namespace. It must have the tenant's API key.
func (c *Tenant) Check(
	ctx context.Context, namespace string, key *MintingKey, options loginradius.Options,
) (result credcheck.Result) {
	rateLimit := func(ctx context.Context, request func() error) error { return c.call(ctx, namespace, request) }
	err := panics.Catch(ctx, "a check of credentials in "+namespace, func() error {
		derived, err := key.derived()
		if err != nil {
			return err
		}
		result = credcheck.Check{
			API:         c.api,
			Options:     options,
			Credentials: key.Pair,
			Minter:      derived.minter,
			RateLimit:   rateLimit,
		}.Run(ctx)
		return nil
	})
	if err != nil {
		return credcheck.Result{Err: err}
	}
	return result
}

// A KeyAnswer is what the readings of the vendor's clock have shown about the API key, which each of them sends.
type KeyAnswer struct {
	// Accepted is true if a reading has ever succeeded.
	Accepted bool
	// Refusal is the vendor's refusal of the API key. It is empty if there was none, or a reading has succeeded since.
	Refusal string
}

// KeyAnswer returns what is known of the API key in a region, without asking the vendor.
func (c *Tenant) KeyAnswer(region string) KeyAnswer {
	reading := c.lastReading(region)
	answer := KeyAnswer{Accepted: !reading.localTime.IsZero()}
	if reading.wrongKeyErr != nil {
		answer.Refusal = reading.wrongKeyErr.Error()
	}
	return answer
}

// A clockReading holds the last successful reading of the vendor's clock, and the outcome of the last attempt.
type clockReading struct {
	// The vendor's clock showed vendorTime when the operator's showed localTime.
	// Both are zero if no attempt has succeeded.
	vendorTime, localTime time.Time
	// attemptedAt is when the last attempt ended, and err is its error.
	attemptedAt time.Time
	err         error
	// wrongKeyErr is set when the vendor refuses the API key. Only a successful reading clears it.
	wrongKeyErr error
}

// skew returns how far the vendor's clock is ahead of the operator's. It measures the time since the reading on the
// monotonic clock, so the result stays right when the operator's wall clock is changed.
func (r clockReading) skew(now time.Time) (skew time.Duration, known bool) {
	vendorNow := r.vendorTime.Add(now.Sub(r.localTime))
	wallNow := now.Round(0) // Round(0) strips the monotonic reading.
	return vendorNow.Sub(wallNow).Round(time.Second), !r.localTime.IsZero()
}

// isCurrent reports whether the last attempt is so recent that the vendor need not be asked again.
//
// The monotonic clock stops while the machine is suspended, which would make the skew wrong. A suspension shows as a
// difference between the reading's age on the wall clock and on the monotonic clock. So does a change of the wall
// clock. In either case the reading is not current.
func (r clockReading) isCurrent(now time.Time) bool {
	maxAge := clockReadingLife
	if r.err != nil {
		maxAge = clockRetryDelay
	}
	age := now.Sub(r.attemptedAt)
	wallAge := now.Round(0).Sub(r.attemptedAt)
	clocksAgree := (wallAge - age).Abs() < time.Second
	return !r.attemptedAt.IsZero() && age < maxAge && clocksAgree
}

// lastReading returns what is known of the vendor's clock, without asking the vendor.
func (c *Tenant) lastReading(region string) clockReading {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.clocks[region]
}

// readClock returns a reading of the vendor's clock, and asks the vendor unless the last one is current.
// If the request fails, the reading has the error and still gives the last known skew.
func (c *Tenant) readClock(ctx context.Context, options loginradius.Options) clockReading {
	if err := c.clockLock.Acquire(ctx, 1); err != nil {
		return c.lastReading(options.Region)
	}
	defer c.clockLock.Release(1)
	reading := c.lastReading(options.Region)
	if reading.isCurrent(time.Now()) {
		return reading
	}
	var offset time.Duration
	const anyNamespace = "" // A reading serves all namespaces.
	err := c.call(ctx, anyNamespace, func() (err error) {
		offset, err = c.api.With(options).ClockOffset(ctx, c.apiKey)
		return err
	})
	if ctx.Err() != nil {
		return reading // The operator is stopping, so an error is not the vendor's and is not kept.
	}
	if err != nil && reading.err == nil {
		log.Log.Info("Cannot read the vendor's clock; the last offset stays in use, if there is one",
			"cause", err.Error())
	}
	reading.attemptedAt = time.Now()
	reading.err = err
	switch {
	case err == nil:
		reading.localTime = reading.attemptedAt
		reading.vendorTime = reading.attemptedAt.Round(0).Add(offset)
		reading.wrongKeyErr = nil
	case isWrongKey(err):
		reading.wrongKeyErr = err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.clocks[options.Region] = reading
	return reading
}

// invalidateClock makes the next call of readClock ask the vendor.
func (c *Tenant) invalidateClock(region string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	reading := c.clocks[region]
	reading.attemptedAt = time.Time{}
	c.clocks[region] = reading
}

// call runs a request as soon as the tenant's rate limit allows. After the vendor has rate-limited a request, calls
// fail with that same error for a while, without running their requests.
func (c *Tenant) call(ctx context.Context, namespace string, request func() error) error {
	if err := c.errIfPaused(); err != nil {
		return err
	}
	if err := c.waitForTurn(ctx, namespace); err != nil {
		return err
	}
	// Another request may have started a pause during the wait.
	if err := c.errIfPaused(); err != nil {
		return err
	}
	err := panics.Catch(ctx, "a request to LoginRadius", request)

	c.mu.Lock()
	defer c.mu.Unlock()
	if refusal, ok := errors.AsType[*loginradius.APIError](err); ok && refusal.RateLimited() {
		delay := c.backoff.Step()
		pause := min(max(refusal.RetryAfter, delay), maxRateLimitPause)
		c.rateLimitErr = err
		c.pausedUntil = time.Now().Add(pause)
	} else if err == nil {
		c.backoff = initialBackoff
	}
	return err
}

// waitForTurn waits until the rate limit allows a request of a namespace. Namespaces take turns: the API key is public,
// so any of them could otherwise keep the others waiting.
func (c *Tenant) waitForTurn(ctx context.Context, namespace string) error {
	c.mu.Lock()
	if c.turns[namespace] == nil {
		c.turns[namespace] = semaphore.NewWeighted(1)
	}
	turn := c.turns[namespace]
	c.mu.Unlock()
	if err := turn.Acquire(ctx, 1); err != nil {
		return err
	}
	defer turn.Release(1)
	return c.limiter.Wait(ctx)
}

// errIfPaused returns the vendor's rate-limit error while requests are paused, and otherwise nil.
func (c *Tenant) errIfPaused() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Now().Before(c.pausedUntil) {
		return c.rateLimitErr
	}
	return nil
}
