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

	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

const (
	// requestRate is below the 5 a second that a development tenant gets.
	requestRate = 4
	// A reading of the vendor's clock serves for readingLife. After a failed one, none is tried for readingPause.
	readingLife  = 10 * time.Minute
	readingPause = 5 * time.Second
	// longestPause bounds the pause after the vendor has refused a request as one too many.
	longestPause = 30 * time.Second
)

// firstPauses are the pauses after one such refusal, after two in a row, and so on.
var firstPauses = wait.Backoff{Duration: time.Second, Factor: 2, Cap: longestPause, Steps: math.MaxInt}

// A tenantClient is one API key's way to LoginRadius, shared by all resources with that key.
type tenantClient struct {
	api     *loginradius.API
	apiKey  string
	limiter *rate.Limiter
	// asking is held while the clock is read, so that one request serves all who wait.
	asking *semaphore.Weighted

	mu sync.Mutex
	// clocks are by region, so that a resource with a wrong one misleads no other.
	clocks map[string]reading
	// refusal is the last one for too many requests. It stands for any request until heldUntil.
	refusal   error
	pauses    wait.Backoff
	heldUntil time.Time
}

func newTenantClient(api *loginradius.API, apiKey string) tenantClient {
	return tenantClient{
		api:     api,
		apiKey:  apiKey,
		limiter: rate.NewLimiter(requestRate, 1),
		asking:  semaphore.NewWeighted(1),
		clocks:  map[string]reading{},
		pauses:  firstPauses,
	}
}

// A reading is what is known of the vendor's clock.
type reading struct {
	// The vendor's clock showed vendor at local. Both are zero if it was never read.
	vendor, local time.Time
	// asked and err are of the last attempt.
	asked time.Time
	err   error
	// keyRefusal is the vendor's refusal of the API key. It stands until a reading succeeds.
	keyRefusal error
}

// skew goes by the monotonic clock since the reading, so it stays right when the local clock is stepped.
func (r reading) skew(now time.Time) (skew time.Duration, known bool) {
	return r.vendor.Add(now.Sub(r.local)).Sub(now.Round(0)).Round(time.Second), !r.local.IsZero()
}

// current reports whether there is no need to ask. The monotonic clock misses a
// suspend, which shows, as a step does, in the two clocks' drifting apart.
func (r reading) current(now time.Time) bool {
	life, age := readingLife, now.Sub(r.asked)
	if r.err != nil {
		life = readingPause
	}
	return !r.asked.IsZero() && age < life && (now.Round(0).Sub(r.asked)-age).Abs() < time.Second
}

func (c *tenantClient) lastReading(region string) reading {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.clocks[region]
}

// readClock asks the vendor unless the last reading is current. A failure keeps the last skew.
func (c *tenantClient) readClock(ctx context.Context, options loginradius.Options) reading {
	if c.asking.Acquire(ctx, 1) != nil {
		return c.lastReading(options.Region)
	}
	defer c.asking.Release(1)
	next := c.lastReading(options.Region)
	if next.current(time.Now()) {
		return next
	}
	var offset time.Duration
	err := c.call(ctx, func() (err error) {
		offset, err = c.api.With(options).ClockOffset(ctx, c.apiKey)
		return err
	})
	if ctx.Err() != nil {
		return next // The operator is stopping, which says nothing of the vendor.
	}
	if err != nil && next.err == nil {
		log.Log.Info("Cannot read the vendor's clock; the last offset stays in use, if there is one", "cause", err.Error())
	}
	next.asked, next.err = time.Now(), err
	switch {
	case err == nil:
		next.local, next.vendor = next.asked, next.asked.Round(0).Add(offset)
		next.keyRefusal = nil
	case isWrongKey(err):
		next.keyRefusal = err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.clocks[options.Region] = next
	return next
}

// invalidateClock has the clock read again at its next use.
func (c *tenantClient) invalidateClock(region string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	last := c.clocks[region]
	last.asked = time.Time{}
	c.clocks[region] = last
}

// call makes a request when the tenant's rate allows, and none while the vendor has asked for a pause.
func (c *tenantClient) call(ctx context.Context, request func() error) error {
	for _, step := range []func() error{c.held, func() error { return c.limiter.Wait(ctx) }, c.held} {
		if err := step(); err != nil {
			return err
		}
	}
	err := request()

	c.mu.Lock()
	defer c.mu.Unlock()
	if refusal, ok := errors.AsType[*loginradius.APIError](err); ok && refusal.RateLimited() {
		pause := min(max(refusal.RetryAfter, c.pauses.Step()), longestPause)
		c.refusal, c.heldUntil = err, time.Now().Add(pause)
	} else if err == nil {
		c.pauses = firstPauses
	}
	return err
}

func (c *tenantClient) held() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Now().Before(c.heldUntil) {
		return c.refusal
	}
	return nil
}
