package faults

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/watch"
	toolscache "k8s.io/client-go/tools/cache"
	toolswatch "k8s.io/client-go/tools/watch"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// follow calls observe with each version of the group's objects of one type, from their current version until the
// test ends.
func (g *group) follow(list client.ObjectList, observe func(client.Object)) {
	g.Helper()
	selector := client.MatchingLabels(inGroup(g.name))
	g.must(g.cluster.Client.List(g.Context(), list, selector))
	g.must(meta.EachListItem(list, func(object runtime.Object) error {
		observe(object.(client.Object))
		return nil
	}))
	// A busy API server ends watches that fall behind. This one resumes where it was.
	source := &toolscache.ListWatch{
		WatchFuncWithContext: func(ctx context.Context, options metav1.ListOptions) (watch.Interface, error) {
			return g.cluster.Client.Watch(ctx, list, selector, &client.ListOptions{Raw: &options})
		},
	}
	events, err := toolswatch.NewRetryWatcherWithContext(g.Context(), list.GetResourceVersion(), source)
	g.must(err)
	var following sync.WaitGroup
	following.Go(func() {
		var event watch.Event
		for event = range events.ResultChan() {
			if event.Type != watch.Added && event.Type != watch.Modified {
				break
			}
			observe(event.Object.(client.Object))
		}
		if g.Context().Err() == nil {
			g.Errorf("the test's watch of %T ended, after %s %.300s", list, event.Type, fmt.Sprint(event.Object))
		}
	})
	g.Cleanup(func() {
		events.Stop()
		following.Wait()
	})
}

// A history watches a group's targets, and lists every token that they have held.
type history struct {
	*group
	minter *loginradius.Minter

	mu     sync.Mutex
	issued map[client.ObjectKey][]issuedToken
	// violation is the first fault that was seen: a token was invalid or expired, or an older one replaced it.
	violation error
}

// An issuedToken has the time at which a token was seen in its target, and the token's expiry.
type issuedToken struct{ at, expiresAt time.Time }

// recordTokens starts a history of the tokens that the minter can read.
func (g *group) recordTokens(minter *loginradius.Minter) *history {
	g.Helper()
	h := &history{group: g, minter: minter, issued: map[client.ObjectKey][]issuedToken{}}
	g.follow(&corev1.SecretList{}, h.observe)
	return h
}

func (h *history) observe(object client.Object) {
	secret := object.(*corev1.Secret)
	// Verify the token as of its start time, because expiry is checked separately below.
	start, _ := time.Parse(time.RFC3339, string(secret.Data["notBefore"]))
	claims, err := testbed.Verify(h.minter, secret, "token", start)

	h.mu.Lock()
	defer h.mu.Unlock()
	name := client.ObjectKeyFromObject(secret)
	next := issuedToken{at: time.Now(), expiresAt: claims.ExpiresAt}
	earlier := h.issued[name]
	if len(earlier) == 0 {
		// An error means that the target still has a token that was minted with other credentials.
		if err == nil {
			h.issued[name] = []issuedToken{next}
		}
		return
	}
	last := earlier[len(earlier)-1]
	switch {
	case h.violation != nil: // Keep the first violation.
	case err != nil:
		h.violation = err
	case next.expiresAt.Before(last.expiresAt):
		h.violation = fmt.Errorf("an older token replaced a newer one in %s", name)
	case next.at.After(last.expiresAt):
		h.violation = fmt.Errorf("the token in %s expired", name)
	}
	// A late token is recorded too, so that leastLeft shows how late it was.
	if err == nil && next.expiresAt.After(last.expiresAt) {
		h.issued[name] = append(earlier, next)
	}
}

// since returns the tokens that each target got after start. It fails the test if there has been a violation, or if
// a target's current token has expired.
func (h *history) since(start time.Time) map[client.ObjectKey][]issuedToken {
	h.Helper()
	h.mu.Lock()
	defer h.mu.Unlock()
	h.must(h.violation)
	recent := map[client.ObjectKey][]issuedToken{}
	for name, issues := range h.issued {
		if time.Now().After(issues[len(issues)-1].expiresAt) {
			h.Fatalf("the token in %s expired", name)
		}
		isEarlier := func(token issuedToken) bool { return !token.at.After(start) }
		recent[name] = slices.DeleteFunc(slices.Clone(issues), isEarlier)
	}
	return recent
}

// await waits until the given number of targets have each had tokensEach new tokens after start.
// It returns the time at which the last of those tokens was seen.
func (h *history) await(targets, tokensEach int, start time.Time) (last time.Time) {
	h.Helper()
	h.must(testbed.Until(h.Context(), 4*time.Minute, func() error {
		var served []time.Time
		for _, issues := range h.since(start) {
			if len(issues) >= tokensEach {
				served = append(served, issues[tokensEach-1].at)
			}
		}
		if len(served) < targets {
			return fmt.Errorf("%d of %d targets have had %d new tokens", len(served), targets, tokensEach)
		}
		last = slices.MaxFunc(served, time.Time.Compare)
		return nil
	}))
	return last
}

// recordReadiness returns a check that fails if any of the group's resources has been other than Ready from now on.
func (g *group) recordReadiness() (stayedReady func() error) {
	g.Helper()
	var mu sync.Mutex
	unready := map[client.ObjectKey]string{}
	g.follow(&v1alpha1.SottTokenList{}, func(object client.Object) {
		resource := object.(*v1alpha1.SottToken)
		mu.Lock()
		defer mu.Unlock()
		if !isReady(resource) {
			ready := meta.FindStatusCondition(resource.Status.Conditions, "Ready")
			unready[client.ObjectKeyFromObject(resource)] = fmt.Sprint(ready)
		}
	})
	return func() error {
		mu.Lock()
		defer mu.Unlock()
		if len(unready) == 0 {
			return nil
		}
		conditions := slices.Sorted(maps.Values(unready))
		return fmt.Errorf("%d resources turned not Ready, as with %s", len(unready), conditions[0])
	}
}

func isReady(resource *v1alpha1.SottToken) bool {
	return meta.IsStatusConditionTrue(resource.Status.Conditions, "Ready")
}

// A timeline lists the times at which something happened. It is safe for concurrent use.
type timeline struct {
	mu    sync.Mutex
	times []time.Time
}

// mark adds the current time.
func (l *timeline) mark() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.times = append(l.times, time.Now())
}

// firstAfter returns the earliest time after start.
func (l *timeline) firstAfter(start time.Time) (time.Time, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, at := range l.times {
		if at.After(start) {
			return at, nil
		}
	}
	return time.Time{}, errors.New("it has not happened")
}

// count returns how many of the times lie in the period of that length, from start on.
func (l *timeline) count(start time.Time, length time.Duration) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	count := 0
	for _, at := range l.times {
		if !at.Before(start) && at.Sub(start) < length {
			count++
		}
	}
	return count
}

// awaitFirst waits until a timeline has a time after start, and returns the earliest such time.
// The parameter what describes the awaited event in the failure message.
func (w *world) awaitFirst(what string, line *timeline, start time.Time) (at time.Time) {
	w.Helper()
	w.eventually(func() (err error) {
		at, err = line.firstAfter(start)
		if err != nil {
			return fmt.Errorf("%s: %w", what, err)
		}
		return nil
	})
	return at
}
