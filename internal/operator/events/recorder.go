package events

import (
	"context"
	"fmt"
	"os"
	"sync/atomic"
	"time"

	corev1 "k8s.io/api/core/v1"
	eventsv1 "k8s.io/api/events/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	typedeventsv1 "k8s.io/client-go/kubernetes/typed/events/v1"
	"k8s.io/client-go/tools/record/util"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/apirequest"
	"github.com/sott-operator/sott-operator/internal/core/panics"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/operator/fairqueue"
)

const (
	// sendInterval is the usual time between two Events.
	sendInterval = 20 * time.Millisecond
	// busySendInterval is the time between two Events while new ones keep being recorded.
	busySendInterval = 250 * time.Millisecond
	// maxUnsent is how many Events may wait to be sent. Further Events are dropped, which is acceptable
	// because the log and the status have the same information.
	maxUnsent = 10_000
	// maxNoteLength is the longest note that the Events API accepts.
	maxNoteLength = 1024
)

// A Recorder sends Events to the API server at a limited rate.
//
// It replaces client-go's recorder, which sends every Event immediately and keeps each in memory for minutes.
// After an install or an outage, those Events would compete with the renewals that they describe.
type Recorder struct {
	client    typedeventsv1.EventsGetter
	scheduler *fairqueue.Scheduler
	queue     chan *queuedEvent
	// recentlyRecorded is true if an Event has been recorded since the last one was passed to the scheduler.
	recentlyRecorded atomic.Bool
	// unsent counts the Events that are in the queue, waiting in the scheduler, or being sent.
	unsent atomic.Int32
}

// A queuedEvent is an Event that has not been sent yet.
type queuedEvent struct {
	Event
	regarding  corev1.ObjectReference
	recordedAt time.Time
}

// NewRecorder returns a recorder. It sends nothing until [Recorder.Start] is called.
func NewRecorder(client typedeventsv1.EventsGetter, scheduler *fairqueue.Scheduler) *Recorder {
	return &Recorder{client: client, scheduler: scheduler, queue: make(chan *queuedEvent, maxUnsent)}
}

// Record logs an Event about a resource, and queues it to be sent. It does not block.
func (r *Recorder) Record(ctx context.Context, resource targets.Owner, event Event) {
	Log(ctx, resource, event)
	r.recentlyRecorded.Store(true)
	unsent := r.unsent.Add(1)
	if unsent > maxUnsent {
		r.unsent.Add(-1)
		return
	}
	r.queue <- &queuedEvent{
		Event:      event,
		recordedAt: time.Now(),
		regarding: corev1.ObjectReference{
			APIVersion: v1alpha1.GroupVersion.String(),
			Kind:       resource.Kind,
			Namespace:  resource.Namespace,
			Name:       resource.Name,
			UID:        resource.UID,
		},
	}
}

// Start passes the queued Events to the scheduler one at a time, until the context ends.
func (r *Recorder) Start(ctx context.Context) error {
	host, _ := os.Hostname()
	// The Events API allows at most 128 characters in reportingInstance.
	instance := fmt.Sprintf("%.128s", v1alpha1.ManagedBy+"-"+host)
	for {
		select {
		case event := <-r.queue:
			group := fairqueue.Group{Namespace: event.regarding.Namespace, Work: fairqueue.Events}
			send := func() error { return r.send(ctx, event, instance) }
			r.scheduler.Submit(fairqueue.Job{
				Class: fairqueue.Class{Group: group},
				Run:   func() error { return panics.Catch(ctx, "an Event", send) },
			})
		case <-ctx.Done():
			return nil
		}

		// If another Event is recorded during the first sleep, the operator is busy, and the wait is extended.
		r.recentlyRecorded.Store(false)
		time.Sleep(sendInterval)
		if r.recentlyRecorded.Load() {
			time.Sleep(busySendInterval - sendInterval)
		}
	}
}

// send creates one Event in the API server. A failure is logged, and is not retried.
func (r *Recorder) send(ctx context.Context, event *queuedEvent, instance string) error {
	defer r.unsent.Add(-1)
	requestCtx, cancel := context.WithTimeout(ctx, apirequest.Timeout)
	defer cancel()
	object := &eventsv1.Event{
		ObjectMeta: metav1.ObjectMeta{
			Namespace: event.regarding.Namespace,
			Name:      util.GenerateEventName(event.regarding.Name, event.recordedAt.UnixNano()),
		},
		EventTime:           metav1.NewMicroTime(event.recordedAt),
		Regarding:           event.regarding,
		ReportingController: v1alpha1.ManagedBy,
		ReportingInstance:   instance,
		Type:                event.Type,
		Action:              "Renew",
		Reason:              event.Reason,
		Note:                problem.Shorten(event.Note, maxNoteLength),
	}
	_, err := r.client.Events(object.Namespace).Create(requestCtx, object, metav1.CreateOptions{})
	if err != nil && ctx.Err() == nil {
		log.FromContext(ctx).Info("An Event was not recorded",
			"namespace", event.regarding.Namespace, "name", event.regarding.Name, "cause", err.Error())
	}
	return err
}
