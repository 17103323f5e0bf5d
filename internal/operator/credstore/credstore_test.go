package credstore

import (
	"net/http"
	"testing"
	"time"

	"k8s.io/client-go/rest"
	"k8s.io/utils/clock"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/operator/requests"
	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
)

func TestAReadThatHungIsPlacedAgainBeforeItsTokenEnds(t *testing.T) {
	empty, err := watchcache.New(&rest.Config{}, http.DefaultClient, watchcache.Scope{}, nil)
	if err != nil {
		t.Fatal(err)
	}
	const noRoom = 0
	caller := &requests.Caller{Scheduler: requests.NewScheduler(t.Context(), noRoom, clock.RealClock{}), Timeout: 10 * time.Second}
	var loader Loader
	loader.task.Backoff.Hung = true
	expiresAt := time.Now().Add(time.Minute)
	if _, wakeAt := loader.Load(&Store{Cache: empty}, caller, &v1alpha1.SottToken{}, expiresAt); !wakeAt.Equal(expiresAt.Add(-caller.Timeout)) {
		t.Errorf("the next pass is at %v, for a token that ends at %v", wakeAt, expiresAt)
	}
}
