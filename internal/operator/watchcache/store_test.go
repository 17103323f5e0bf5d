package watchcache

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/watch"
	toolscache "k8s.io/client-go/tools/cache"
)

// latency is how long each request to a fakeServer takes. The fake clock advances only while all goroutines are
// blocked, so without latency a retry loop that has no pause would make the test hang.
const latency = 10 * time.Millisecond

var (
	errUnreachable = fmt.Errorf("dial: %w", syscall.ECONNREFUSED)

	objectAdded = watch.Event{Type: watch.Added, Object: &metav1.PartialObjectMetadata{
		ObjectMeta: metav1.ObjectMeta{Name: "a", ResourceVersion: "100"},
	}}
	endOfList = watch.Event{Type: watch.Bookmark, Object: &metav1.PartialObjectMetadata{
		ObjectMeta: metav1.ObjectMeta{
			ResourceVersion: "100",
			Annotations:     map[string]string{metav1.InitialEventsAnnotationKey: "true"},
		},
	}}
	expiredEvent   = watch.Event{Type: watch.Error, Object: &apierrors.NewResourceExpired("too old").ErrStatus}
	throttledEvent = watch.Event{Type: watch.Error, Object: &apierrors.NewTooManyRequests("busy", 1).ErrStatus}
)

// A behaviour describes how a fakeServer answers requests.
type behaviour struct {
	// listErr and watchErr, if set, are returned for every list request and every watch request.
	listErr, watchErr error
	// streams is true if the server supports streaming lists. Each takes listTime, and then sends initialEvents.
	streams       bool
	listTime      time.Duration
	initialEvents []watch.Event
	// events are sent by every watch, which closes watchTime later.
	events    []watch.Event
	watchTime time.Duration
	// revision is the resourceVersion of a plain list. The default is "100", which the events have too.
	revision string
}

// A fakeServer plays the API server for one store, and records the time of each request.
type fakeServer struct {
	mu sync.Mutex
	behaviour
	// requests has the time of every request, and watches has the time of every watch request.
	requests, watches []time.Time
	// fills has the times at which the store was filled from a list.
	fills []time.Time
	store *store
}

// startStore runs a store against a new fakeServer until the test ends.
func startStore(t *testing.T, b behaviour) *fakeServer {
	server := &fakeServer{behaviour: b}
	s := &store{
		Indexer:      toolscache.NewIndexer(toolscache.MetaNamespaceKeyFunc, nil),
		resource:     "secrets",
		expectedType: &metav1.PartialObjectMetadata{},
		list:         server.list,
		watch:        server.watch,
		onChange:     func(metav1.Object) {},
		onRelist:     func() { server.record(&server.fills) },
	}
	server.store = s
	var running sync.WaitGroup
	running.Go(func() { s.run(t.Context()) })
	t.Cleanup(func() {
		running.Wait()
		time.Sleep(time.Minute) // Let an abandoned list request end, since the reflector does not wait for it.
	})
	return server
}

// record appends the current time to one of the server's lists, and returns the current behaviour.
func (f *fakeServer) record(times *[]time.Time) behaviour {
	f.mu.Lock()
	defer f.mu.Unlock()
	*times = append(*times, time.Now())
	return f.behaviour
}

func (f *fakeServer) setBehaviour(b behaviour) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.behaviour = b
}

// recordedDuring sleeps for a span of time, and returns the times that were added to a list meanwhile.
func (f *fakeServer) recordedDuring(span time.Duration, times *[]time.Time) []time.Time {
	start := time.Now()
	time.Sleep(span)
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(*times), start.After)
}

func (f *fakeServer) list(ctx context.Context, _ metav1.ListOptions) (runtime.Object, error) {
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	b := f.record(&f.requests)
	time.Sleep(latency)
	if b.listErr != nil {
		return nil, b.listErr
	}
	list := &metav1.PartialObjectMetadataList{ListMeta: metav1.ListMeta{ResourceVersion: "100"}}
	if b.revision != "" {
		list.ResourceVersion = b.revision
	}
	return list, nil
}

func (f *fakeServer) watch(_ context.Context, options metav1.ListOptions) (watch.Interface, error) {
	f.record(&f.watches)
	b := f.record(&f.requests)
	time.Sleep(latency)
	isStreamingList := options.SendInitialEvents != nil
	if b.watchErr != nil {
		return nil, b.watchErr
	}
	if isStreamingList && !b.streams {
		return nil, apierrors.NewBadRequest("no streaming lists")
	}
	events := make(chan watch.Event, len(b.initialEvents)+len(b.events))
	watcher := watch.NewProxyWatcher(events)
	sendAfter := func(delay time.Duration, batch []watch.Event) {
		select {
		case <-time.After(delay):
		case <-watcher.StopChan():
		}
		for _, event := range batch {
			events <- event
		}
	}
	go func() {
		defer close(events)
		if isStreamingList {
			sendAfter(b.listTime, b.initialEvents)
		}
		sendAfter(0, b.events)
		sendAfter(b.watchTime, nil)
	}()
	return watcher, nil
}

// wantGaps checks that consecutive times are between minGap and maxGap apart. It allows extra time for the latency
// of the requests in between.
func wantGaps(t *testing.T, times []time.Time, minGap, maxGap time.Duration) {
	t.Helper()
	if len(times) < 3 {
		t.Fatalf("it happened only %d times", len(times))
	}
	for i := 1; i < len(times); i++ {
		gap := times[i].Sub(times[i-1])
		if gap < minGap || gap > maxGap+5*latency {
			t.Fatalf("gap %d is %v, not %v to %v", i, gap, minGap, maxGap)
		}
	}
}

// However a watch fails right after it was opened, the store must not list again in a tight loop.
func TestListingAgainBacksOffWhileWatchesEndAtOnce(t *testing.T) {
	wholeList := []watch.Event{objectAdded, endOfList}
	for name, b := range map[string]behaviour{
		"closed":                        {},
		"closed after an event":         {events: []watch.Event{objectAdded}},
		"closed before a streamed list": {streams: true},
		"closed within a streamed list": {streams: true, initialEvents: []watch.Event{objectAdded}},
		"closed after a streamed list":  {streams: true, initialEvents: wholeList},
		"closed after a slow list":      {streams: true, initialEvents: wholeList, listTime: 2 * time.Second},
		"410 event":                     {events: []watch.Event{expiredEvent}},
		"410 event in a streamed list":  {streams: true, events: []watch.Event{expiredEvent}},
		"429 event":                     {events: []watch.Event{throttledEvent}},
		"429 event in a streamed list":  {streams: true, events: []watch.Event{throttledEvent}},
		"410":                           {watchErr: apierrors.NewResourceExpired("too old")},
		"429":                           {watchErr: apierrors.NewTooManyRequests("busy", 1)},
		"500":                           {watchErr: apierrors.NewInternalError(errors.New("broken"))},
		"broken connection":             {watchErr: syscall.ECONNRESET},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				server := startStore(t, b)
				time.Sleep(2 * time.Minute)
				// That is 7 to 16 attempts, of at most three requests each.
				requests := server.recordedDuring(5*time.Minute, &server.requests)
				if len(requests) < 6 || len(requests) > 48 {
					t.Errorf("%d requests in five minutes", len(requests))
				}
			})
		})
	}
}

func TestTheBackOffEndsAfterAWatchThatLasted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server := startStore(t, behaviour{})
		time.Sleep(2 * time.Minute)
		wantGaps(t, server.recordedDuring(5*time.Minute, &server.fills), 20*time.Second, 40*time.Second)

		server.setBehaviour(behaviour{watchTime: 5 * time.Second})
		time.Sleep(time.Minute)
		server.setBehaviour(behaviour{})
		fills := server.recordedDuring(8*time.Second, &server.fills)
		if len(fills) == 0 {
			t.Error("it did not list again soon")
		}
	})
}

func TestRetryAfterIsHonoured(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		busy := apierrors.NewTooManyRequests("busy", 50)
		server := startStore(t, behaviour{listErr: busy, watchErr: busy})
		wantGaps(t, server.recordedDuring(5*time.Minute, &server.requests), 50*time.Second, 50*time.Second)
	})
}

// These failures cost the API server little, so the store does not back off. It then recovers soon after the server.
func TestAServerThatIsAwayOrRefusesIsAskedAtASteadyPace(t *testing.T) {
	secrets := schema.GroupResource{Resource: "secrets"}
	for name, c := range map[string]struct {
		err            error
		minGap, maxGap time.Duration
	}{
		"unreachable": {errUnreachable, time.Second, 2 * time.Second},
		"503":         {apierrors.NewServiceUnavailable("starting"), time.Second, 2 * time.Second},
		"403":         {apierrors.NewForbidden(secrets, "", errors.New("no role")), 3 * time.Second, 6 * time.Second},
		"404":         {apierrors.NewNotFound(secrets, ""), 3 * time.Second, 6 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				server := startStore(t, behaviour{})
				time.Sleep(2 * time.Minute) // The back-off is at its longest.
				server.setBehaviour(behaviour{listErr: c.err, watchErr: c.err})
				time.Sleep(time.Minute)
				wantGaps(t, server.recordedDuring(5*time.Minute, &server.watches), c.minGap, c.maxGap)
			})
		})
	}
}

func TestAWatchThatIsCutNowAndThenIsResumedAtOnce(t *testing.T) {
	for _, streams := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			server := startStore(t, behaviour{
				streams:       streams,
				initialEvents: []watch.Event{endOfList},
				events:        []watch.Event{objectAdded},
				watchTime:     3 * time.Second,
			})
			time.Sleep(time.Second)
			wantGaps(t, server.recordedDuring(time.Minute, &server.watches), 3*time.Second, 3*time.Second)
			fills := server.recordedDuring(time.Minute, &server.fills)
			if len(fills) > 0 {
				t.Errorf("it listed %d times more", len(fills))
			}
		})
	}
}

// After an outage, or when the revision has gone back, etcd may have been restored. The watch must not be resumed.
func TestAllIsListedAgainIfTheServerMayHaveLostItsHistory(t *testing.T) {
	for name, meanwhile := range map[string]behaviour{
		"away at the revision check": {listErr: errUnreachable, watchErr: errUnreachable},
		"away at the watch":          {watchErr: errUnreachable},
		"revision went back":         {revision: "50", watchTime: time.Hour},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				server := startStore(t, behaviour{watchTime: 10 * time.Second})
				time.Sleep(9 * time.Second)
				server.setBehaviour(meanwhile)
				time.Sleep(1500 * time.Millisecond)
				server.setBehaviour(behaviour{watchTime: time.Hour})
				fills := server.recordedDuring(2*time.Second, &server.fills)
				if len(fills) != 1 {
					t.Errorf("it listed %d times", len(fills))
				}
			})
		})
	}
}

func TestAStoreIsNotFollowedOnlyWhileItIsRefused(t *testing.T) {
	forbidden := apierrors.NewForbidden(schema.GroupResource{Resource: "secrets"}, "", errors.New("no role"))
	refused := behaviour{listErr: forbidden, watchErr: forbidden}
	for name, c := range map[string]struct {
		fault    behaviour
		lasts    time.Duration
		followed bool
	}{
		"the right is lost":              {refused, time.Minute, false},
		"a server that has just started": {refused, 1500 * time.Millisecond, true},
		"unreachable": {
			behaviour{listErr: errUnreachable, watchErr: errUnreachable}, time.Minute, true,
		},
		"lists still keep it up to date": {behaviour{watchErr: forbidden}, time.Minute, true},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				server := startStore(t, behaviour{watchTime: 10 * time.Second})
				time.Sleep(9 * time.Second)
				server.setBehaviour(c.fault)
				time.Sleep(c.lasts)
				if server.store.isFollowed() != c.followed {
					t.Errorf("followed is %v", !c.followed)
				}
				server.setBehaviour(behaviour{watchTime: time.Hour})
				time.Sleep(7 * time.Second)
				if !server.store.isFollowed() {
					t.Error("it is not followed once the fault is over")
				}
			})
		})
	}
}
