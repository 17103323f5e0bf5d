package faults

import (
	"context"
	"encoding/json"
	"net/http"
	"path"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	admissionv1 "k8s.io/api/admission/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

func TestListingBacksOffWhileWatchesEndAtOnce(t *testing.T) {
	t.Parallel()
	g := newGroup(t, 1)
	var watchesWork atomic.Bool
	var lists timeline
	config := g.proxy(func(out http.ResponseWriter, r *http.Request, forward http.Handler) {
		if isWatch(r) && !watchesWork.Load() {
			out.Header().Set("Content-Type", "application/json")
			return
		}
		if !isWatch(r) && path.Base(r.URL.Path) == "sotttokens" {
			lists.mark()
		}
		forward.ServeHTTP(out, r)
	})
	g.startOperator(config, g.watchFlag())
	g.wantBackOff("listing the resources", &lists)

	watchesWork.Store(true)
	g.create(testbed.SottToken(g.namespace, "signup", 0))
	g.eventually(func() error { return g.checkReason(g.namespace, "signup", v1alpha1.ReasonIssued) })
}

func TestWritingBacksOffWhileAWebhookStripsTheRecord(t *testing.T) {
	t.Parallel()
	g := newGroup(t, 1)
	writes, remove := g.stripRecords()
	g.create(testbed.SottToken(g.namespace, "signup", 0))
	g.startOperator(g.operatorAccount(), g.watchFlag())
	g.wantBackOff("writing the target", writes)

	remove()
	g.eventually(func() error { return g.checkReason(g.namespace, "signup", v1alpha1.ReasonIssued) })
	g.wantToken(testbed.Minter(), g.namespace, "signup")
}

// Each write stores the token even though the record is removed. So the token's short life is no reason for the
// operator to retry sooner.
func TestAStrippedRecordCostsAShortTokenNoMoreWritesThanItsRenewals(t *testing.T) {
	t.Parallel()
	g := newGroup(t, 1)
	writes, _ := g.stripRecords()
	g.create(testbed.SottToken(g.namespace, "signup", 10*time.Second))
	g.startOperator(g.operatorAccount(), g.watchFlag())

	_, late := g.countAttempts("writing the target", writes)
	renewals := int(backOffPeriod()/(4*time.Second)) + 1 // Renewals are at least four seconds apart.
	if late > renewals {
		t.Errorf("that is more than its %d renewals", renewals)
	}
}

// stripRecords has a webhook remove the record from each Secret that the operator writes in the group.
func (g *group) stripRecords() (writes *timeline, remove func()) {
	g.Helper()
	writes = &timeline{}
	pointer := "/metadata/annotations/" + strings.ReplaceAll(v1alpha1.RecordAnnotation, "/", "~1")
	var lastVersion atomic.Pointer[string]
	strip := func(_ context.Context, request *admissionv1.AdmissionRequest) []byte {
		// The API server calls a webhook twice for one write if its own cache of the Secret was out of date.
		// Each write names the version that it replaces.
		var secret metav1.PartialObjectMetadata
		err := json.Unmarshal(request.Object.Raw, &secret)
		last := lastVersion.Swap(&secret.ResourceVersion)
		if err != nil || last == nil || *last != secret.ResourceVersion {
			writes.mark()
		}
		if !strings.Contains(string(request.Object.Raw), `"`+v1alpha1.RecordAnnotation+`"`) {
			return nil
		}
		return []byte(`[{"op": "remove", "path": "` + pointer + `"}]`)
	}
	return writes, g.installWebhook(webhook{
		group: g.name, resource: "secrets", operatorOnly: true, mutating: true, timeout: 30 * time.Second, admit: strip,
	})
}

// backOffPeriod is the length of each of the two periods in which countAttempts counts.
func backOffPeriod() time.Duration { return secondsByForm(30, 60) }

// countAttempts waits for two periods from the first attempt on, and returns how many there were in each.
func (w *world) countAttempts(what string, attempts *timeline) (early, late int) {
	w.Helper()
	period := backOffPeriod()
	start := w.awaitFirst(what, attempts, time.Time{})
	time.Sleep(time.Until(start.Add(2 * period)))
	early = attempts.count(start, period)
	late = attempts.count(start.Add(period), period)
	w.Logf("%s: %d times in the first %v, and %d in the next", what, early, period, late)
	if early < 2 {
		w.Error("it was not tried again")
	}
	return early, late
}

// wantBackOff fails the test unless the second period has fewer attempts than the first, and at most six.
func (w *world) wantBackOff(what string, attempts *timeline) {
	w.Helper()
	early, late := w.countAttempts(what, attempts)
	if late >= early || late > 6 {
		w.Error("it does not back off")
	}
}
