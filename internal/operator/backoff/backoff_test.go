package backoff

import (
	"fmt"
	"testing"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
)

var noon = time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)

func TestTheDelayDoublesButLeavesAValidTokenSeveralTries(t *testing.T) {
	// The key is the remaining life of the token. A negative one means that the token has expired.
	for life, want := range map[time.Duration]string{
		-time.Second:           "[1s 2s 4s 8s 16s 30s 30s]",
		time.Hour:              "[1s 2s 4s 8s 16s 30s 30s]",
		20 * time.Second:       "[1s 2s 4s 5s 5s 5s 5s]",
		100 * time.Millisecond: "[250ms 250ms 250ms 250ms 250ms 250ms 250ms]",
	} {
		var b Backoff
		var delays []time.Duration
		for range 7 {
			b.Fail(Failure{Started: noon, Ended: noon, ExpiresAt: noon.Add(life)})
			delays = append(delays, b.Remaining(noon))
		}
		if fmt.Sprint(delays) != want {
			t.Errorf("with %v left, the delays are %v", life, delays)
		}
		b.ForgetFailures()
		b.Fail(Failure{Started: noon, Ended: noon})
		if b.Remaining(noon) != InitialDelay {
			t.Errorf("after a reset the delay is %v", b.Remaining(noon))
		}
	}
}

func TestTheWaitForAnAnswerCountsTowardsTheDelay(t *testing.T) {
	var b Backoff
	answered := noon.Add(30 * time.Second)
	b.Fail(Failure{Started: noon, Ended: answered})
	if b.Remaining(answered) != 0 {
		t.Errorf("%v is left", b.Remaining(answered))
	}
}

// A Retry-After applies in full, even beyond MaxDelay, with a token close to expiry, and after Shorten and Reset.
func TestNothingButTimeEndsARetryAfter(t *testing.T) {
	var b Backoff
	throttled := fmt.Errorf("wrapped: %w", apierrors.NewTooManyRequests("slow down", 32))
	b.Fail(Failure{Started: noon, Ended: noon, Err: throttled, ExpiresAt: noon.Add(time.Minute)})
	b.Shorten(0)
	b.ForgetFailures()
	if b.Remaining(noon) != 32*time.Second || b.Remaining(noon.Add(32*time.Second)) != 0 {
		t.Errorf("%v is left", b.Remaining(noon))
	}
}

func TestAClockThatIsSetBackDoesNotProlongADelay(t *testing.T) {
	var b Backoff
	b.Fail(Failure{Started: noon, Ended: noon})
	if b.Remaining(noon.Add(-time.Hour)) != 0 {
		t.Errorf("%v is left", b.Remaining(noon.Add(-time.Hour)))
	}
}
