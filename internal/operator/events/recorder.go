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
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/operator/fairqueue"
)

const (
	// One Event follows another after pause, or after busyPause while more keep coming.
	pause, busyPause = 20 * time.Millisecond, 250 * time.Millisecond
	// Beyond the backlog, Events are dropped: the log and the status have the same news.
	backlog = 10_000
	// maxNote is the most that the Events API takes.
	maxNote = 1024
)

// A Recorder sends Events one by one, at a pace. client-go's sends all at once,
// so after an install or an outage they would compete with the renewals that
// they tell of, and it keeps each in memory for minutes.
type Recorder struct {
	api       typedeventsv1.EventsGetter
	scheduler *fairqueue.Scheduler
	queue     chan *dated
	busy      atomic.Bool
	// unsent counts the Events in the queue and with the scheduler.
	unsent atomic.Int32
}

type dated struct {
	Event
	about corev1.ObjectReference
	at    time.Time
}

// NewRecorder returns a recorder that is yet to be started.
func NewRecorder(api typedeventsv1.EventsGetter, scheduler *fairqueue.Scheduler) *Recorder {
	return &Recorder{api: api, scheduler: scheduler, queue: make(chan *dated, backlog)}
}

// Record logs an Event and queues it. It does not wait.
func (r *Recorder) Record(ctx context.Context, about targets.Owner, event Event) {
	Log(ctx, about, event)
	r.busy.Store(true)
	if r.unsent.Add(1) > backlog {
		r.unsent.Add(-1)
		return
	}
	r.queue <- &dated{Event: event, at: time.Now(), about: corev1.ObjectReference{
		APIVersion: v1alpha1.GroupVersion.String(),
		Kind:       about.Kind,
		Namespace:  about.Namespace,
		Name:       about.Name,
		UID:        about.UID,
	}}
}

// Start sends until the context ends.
func (r *Recorder) Start(ctx context.Context) error {
	host, _ := os.Hostname()
	instance := fmt.Sprintf("%.128s", v1alpha1.ManagedBy+"-"+host)
	for {
		select {
		case event := <-r.queue:
			r.scheduler.Submit(fairqueue.Job{
				Group: fairqueue.Group{Namespace: event.about.Namespace, Work: fairqueue.Events},
				Run:   func() bool { return r.send(ctx, event, instance) },
			})
		case <-ctx.Done():
			return nil
		}
		r.busy.Store(false)
		time.Sleep(pause)
		if r.busy.Load() {
			time.Sleep(busyPause - pause)
		}
	}
}

func (r *Recorder) send(ctx context.Context, event *dated, instance string) (succeeded bool) {
	defer r.unsent.Add(-1)
	sending, cancel := context.WithTimeout(ctx, apirequest.Timeout)
	defer cancel()
	_, err := r.api.Events(event.about.Namespace).Create(sending, &eventsv1.Event{
		ObjectMeta: metav1.ObjectMeta{Namespace: event.about.Namespace, Name: util.GenerateEventName(event.about.Name, event.at.UnixNano())},
		EventTime:  metav1.NewMicroTime(event.at), Regarding: event.about,
		ReportingController: v1alpha1.ManagedBy, ReportingInstance: instance,
		Type: event.Type, Action: "Renew", Reason: event.Reason, Note: problem.Shorten(event.Note, maxNote),
	}, metav1.CreateOptions{})
	if err != nil && ctx.Err() == nil {
		log.FromContext(ctx).Info("An Event was not recorded",
			"namespace", event.about.Namespace, "name", event.about.Name, "cause", err.Error())
	}
	return err == nil
}
