package testbed

import (
	"math"
	"slices"
	"time"
)

// Quantile returns the nearest-rank quantile of the samples, rounded to a millisecond. A share of 0.5 gives the median.
func Quantile(samples []time.Duration, share float64) time.Duration {
	rank := max(int(math.Ceil(share*float64(len(samples)))), 1)
	return slices.Sorted(slices.Values(samples))[rank-1].Round(time.Millisecond)
}
