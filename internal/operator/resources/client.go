// Package resources is the API client for the project's own kinds: SottToken, OpenTokToken and TokenSource. Package
// watchcache lists and watches with it, and packages controllers and status read one object and write its status.
//
// The client decodes each object separately. A typed client fails a whole list or watch if it cannot decode one object,
// which would stop the renewal of every token of that kind.
package resources

import (
	"context"
	"encoding/json"
	"net/http"
	"strings"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metainternal "k8s.io/apimachinery/pkg/apis/meta/internalversion"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/watch"
	"k8s.io/client-go/kubernetes/scheme"
	"k8s.io/client-go/rest"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/apirequest"
	"github.com/sott-operator/sott-operator/internal/core/decode"
)

// An Object is an object of one of the project's kinds.
type Object interface {
	metav1.Object
	runtime.Object
}

// A Client reads the objects of one kind, and writes their status. It is safe for concurrent use.
type Client[T Object] struct {
	// Kind is the kind's name, and New returns an empty object of it.
	Kind string
	New  func() T
	api  rest.Interface
}

// NewClient returns the client for a kind.
func NewClient[T Object](
	kind string, newObject func() T, cluster *rest.Config, httpClient *http.Client,
) (*Client[T], error) {
	config := rest.CopyConfig(cluster)
	config.APIPath = "/apis"
	config.GroupVersion = &v1alpha1.GroupVersion
	config.NegotiatedSerializer = scheme.Codecs.WithoutConversion()
	api, err := rest.RESTClientForConfigAndClient(config, httpClient)
	return &Client[T]{Kind: kind, New: newObject, api: api}, err
}

// request starts a request for the client's kind. An empty namespace means all namespaces.
func (c *Client[T]) request(verb, namespace string) *rest.Request {
	plural := strings.ToLower(c.Kind) + "s"
	return c.api.Verb(verb).NamespaceIfScoped(namespace, namespace != "").Resource(plural)
}

// listRequest builds the request for a list or a watch.
func (c *Client[T]) listRequest(namespace string, options metav1.ListOptions) *rest.Request {
	return c.request(http.MethodGet, namespace).
		SpecificallyVersionedParams(&options, metav1.ParameterCodec, metav1.SchemeGroupVersion)
}

// send sends a request, and returns the body of the response.
func send(ctx context.Context, request *rest.Request) ([]byte, error) {
	result, err := apirequest.Send(ctx, request)
	if err != nil {
		return nil, err
	}
	return result.Raw()
}

// Get reads one resource from the API server.
func (c *Client[T]) Get(ctx context.Context, name types.NamespacedName) (object T, _ error) {
	body, err := send(ctx, c.request(http.MethodGet, name.Namespace).Name(name.Name))
	if err != nil {
		return object, err
	}
	return decode.Object(c.New, body)
}

// UpdateStatus writes a resource's status. It fails with a conflict if the stored resource has another resourceVersion.
// On success it sets the new resourceVersion on its argument.
func (c *Client[T]) UpdateStatus(ctx context.Context, resource T) error {
	resource.GetObjectKind().SetGroupVersionKind(v1alpha1.GroupVersion.WithKind(c.Kind))
	body, err := json.Marshal(resource)
	if err != nil {
		return err
	}
	request := c.request(http.MethodPut, resource.GetNamespace()).
		Name(resource.GetName()).
		SubResource("status").
		SetHeader("Content-Type", runtime.ContentTypeJSON).
		Body(body)
	response, err := send(ctx, request)
	if err != nil {
		return err
	}
	var stored struct {
		Metadata struct{ ResourceVersion string }
	}
	if err := json.Unmarshal(response, &stored); err != nil {
		return err
	}
	resource.SetResourceVersion(stored.Metadata.ResourceVersion)
	return nil
}

// List reads one page of the resources in a namespace. An empty namespace means all namespaces.
func (c *Client[T]) List(ctx context.Context, namespace string, options metav1.ListOptions) (runtime.Object, error) {
	body, err := send(ctx, c.listRequest(namespace, options))
	if err != nil {
		return nil, err
	}
	var page struct {
		Metadata metav1.ListMeta
		Items    []json.RawMessage
	}
	if err := json.Unmarshal(body, &page); err != nil {
		return nil, err
	}
	list := &metainternal.List{ListMeta: page.Metadata, Items: make([]runtime.Object, len(page.Items))}
	for i, item := range page.Items {
		list.Items[i], err = decode.Object(c.New, item)
		if err != nil {
			return nil, err
		}
	}
	return list, nil
}

// Watch opens a watch on the resources in a namespace. An empty namespace means all namespaces.
func (c *Client[T]) Watch(ctx context.Context, namespace string, options metav1.ListOptions) (watch.Interface, error) {
	options.Watch = true
	body, err := c.listRequest(namespace, options).Stream(ctx)
	if err != nil {
		return nil, err
	}
	reporter := apierrors.NewClientErrorReporter(http.StatusInternalServerError, http.MethodGet, "ClientWatchDecoding")
	decoder := &eventDecoder[T]{newObject: c.New, body: body, events: json.NewDecoder(body)}
	return watch.NewStreamWatcher(decoder, reporter), nil
}
