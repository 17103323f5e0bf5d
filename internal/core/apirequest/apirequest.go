// Package apirequest sends one request to the API server and waits for its answer.
// The operator sends every request for a Secret or a status through it.
package apirequest

import (
	"context"
	"errors"
	"fmt"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/client-go/rest"
)

// Timeout is longer than the 34 seconds after which the API server gives up on a write.
// A slow write therefore always gets the server's own answer.
const Timeout = 40 * time.Second

// Send sends the request once. It turns off client-go's own retries, which would
// wait out a Retry-After header without telling the caller that it is throttled.
func Send(ctx context.Context, request *rest.Request) (rest.Result, error) {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	result := request.MaxRetries(0).Do(ctx)

	// Only the error from Raw has the delay of the Retry-After header.
	// Only the error from Error has the server's own message.
	_, err := result.Raw()
	switch {
	case apierrors.IsTooManyRequests(err):
		return result, fmt.Errorf("the API server is throttling the operator, which the chart's apiPriority.enabled "+
			"or the component api-priority gives a priority level of its own: %w", err)
	case errors.Is(err, context.DeadlineExceeded):
		return result, fmt.Errorf("the API server did not answer within %v: %w", Timeout, context.DeadlineExceeded)
	}
	return result, result.Error()
}

// RetryAfter returns how long the API server asked its client to wait, or zero if it did not ask.
func RetryAfter(err error) time.Duration {
	seconds, _ := apierrors.SuggestsClientDelay(err)
	return time.Duration(seconds) * time.Second
}

// IsConflict reports whether a write failed because the object had been changed, created or deleted meanwhile.
func IsConflict(err error) bool {
	return apierrors.IsConflict(err) || apierrors.IsAlreadyExists(err) || apierrors.IsNotFound(err)
}
