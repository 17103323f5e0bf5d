package resources

import (
	"encoding/json"
	"io"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/watch"

	"github.com/sott-operator/sott-operator/internal/core/decode"
)

// An eventDecoder implements [watch.Decoder] for the JSON stream of a watch. It decodes each event's object with
// [decode.Object], as the rest of the client does.
type eventDecoder[T Object] struct {
	newObject func() T
	body      io.Closer
	events    *json.Decoder
}

// Close closes the response body, which ends the watch.
func (d *eventDecoder[T]) Close() { _ = d.body.Close() }

// Decode waits for the next event. The object of an error event is a [metav1.Status].
func (d *eventDecoder[T]) Decode() (watch.EventType, runtime.Object, error) {
	var event struct {
		Type   watch.EventType
		Object json.RawMessage
	}
	if err := d.events.Decode(&event); err != nil {
		return "", nil, err
	}
	if event.Type == watch.Error {
		status := &metav1.Status{}
		err := json.Unmarshal(event.Object, status)
		return event.Type, status, err
	}
	resource, err := decode.Object(d.newObject, event.Object)
	return event.Type, resource, err
}
