package resources

import (
	"encoding/json"
	"errors"
	"io"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/watch"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
)

type eventDecoder struct {
	client *Client
	body   io.Closer
	events *json.Decoder
}

func (d *eventDecoder) Close() { _ = d.body.Close() }

func (d *eventDecoder) Decode() (watch.EventType, runtime.Object, error) {
	var event struct {
		Type   watch.EventType
		Object json.RawMessage
	}
	if err := d.events.Decode(&event); err != nil {
		return "", nil, err
	}
	if event.Type == watch.Error {
		status := &metav1.Status{}
		return event.Type, status, json.Unmarshal(event.Object, status)
	}
	resource, err := d.client.decode(event.Object)
	return event.Type, resource, err
}

// unreadableMark is an annotation that exists only in memory: the API server takes no key with a space.
const unreadableMark = "unreadable spec"

// Unreadable says why a resource's spec could not be decoded, or is empty. Such a resource has no spec.
func Unreadable(resource v1alpha1.Resource) string { return resource.GetAnnotations()[unreadableMark] }

func (c *Client) decode(raw []byte) (v1alpha1.Resource, error) {
	resource := c.Kind.New()
	cause := json.Unmarshal(raw, resource)
	if cause == nil {
		return resource, nil
	}
	var readable struct {
		Metadata metav1.ObjectMeta    `json:"metadata"`
		Status   v1alpha1.TokenStatus `json:"status"`
	}
	if err := json.Unmarshal(raw, &readable); err != nil {
		return nil, err
	}
	metav1.SetMetaDataAnnotation(&readable.Metadata, unreadableMark, cause.Error())
	raw, err := json.Marshal(readable)
	resource = c.Kind.New()
	return resource, errors.Join(err, json.Unmarshal(raw, resource))
}
