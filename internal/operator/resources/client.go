// Package resources reads resources of one kind from the API server, and writes their status.
//
// It decodes each object by itself. A typed client fails a whole list or watch
// for one object that it cannot decode, which would stop every token of the kind.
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
	"github.com/sott-operator/sott-operator/internal/core/issuer"
)

// A Client is safe for concurrent use.
type Client struct {
	Kind issuer.Kind
	api  rest.Interface
}

// NewClient returns the client for a kind.
func NewClient(kind issuer.Kind, cluster *rest.Config, transport *http.Client) (*Client, error) {
	config := rest.CopyConfig(cluster)
	config.APIPath, config.GroupVersion, config.NegotiatedSerializer = "/apis", &v1alpha1.GroupVersion, scheme.Codecs.WithoutConversion()
	api, err := rest.RESTClientForConfigAndClient(config, transport)
	return &Client{Kind: kind, api: api}, err
}

func (c *Client) request(verb, namespace string) *rest.Request {
	return c.api.Verb(verb).NamespaceIfScoped(namespace, namespace != "").Resource(strings.ToLower(c.Kind.Name()) + "s")
}

func (c *Client) listRequest(namespace string, options metav1.ListOptions) *rest.Request {
	return c.request(http.MethodGet, namespace).SpecificallyVersionedParams(&options, metav1.ParameterCodec, metav1.SchemeGroupVersion)
}

func answer(ctx context.Context, request *rest.Request) ([]byte, error) {
	result, err := apirequest.Send(ctx, request)
	if err != nil {
		return nil, err
	}
	return result.Raw()
}

// Get reads one resource.
func (c *Client) Get(ctx context.Context, name types.NamespacedName) (v1alpha1.Resource, error) {
	body, err := answer(ctx, c.request(http.MethodGet, name.Namespace).Name(name.Name))
	if err != nil {
		return nil, err
	}
	return decode.Resource(c.Kind, body)
}

// UpdateStatus writes a resource's status, unless the resource has changed, and gives it its new version.
func (c *Client) UpdateStatus(ctx context.Context, resource v1alpha1.Resource) error {
	resource.GetObjectKind().SetGroupVersionKind(v1alpha1.GroupVersion.WithKind(c.Kind.Name()))
	body, err := json.Marshal(resource)
	if err != nil {
		return err
	}
	put := c.request(http.MethodPut, resource.GetNamespace()).Name(resource.GetName()).SubResource("status")
	if body, err = answer(ctx, put.SetHeader("Content-Type", runtime.ContentTypeJSON).Body(body)); err != nil {
		return err
	}
	var stored struct {
		Metadata struct{ ResourceVersion string }
	}
	if err := json.Unmarshal(body, &stored); err != nil {
		return err
	}
	resource.SetResourceVersion(stored.Metadata.ResourceVersion)
	return nil
}

// List reads a page of the resources in a namespace, or in all.
func (c *Client) List(ctx context.Context, namespace string, options metav1.ListOptions) (runtime.Object, error) {
	body, err := answer(ctx, c.listRequest(namespace, options))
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
		if list.Items[i], err = decode.Resource(c.Kind, item); err != nil {
			return nil, err
		}
	}
	return list, nil
}

// Watch follows the resources in a namespace, or in all.
func (c *Client) Watch(ctx context.Context, namespace string, options metav1.ListOptions) (watch.Interface, error) {
	options.Watch = true
	body, err := c.listRequest(namespace, options).Stream(ctx)
	if err != nil {
		return nil, err
	}
	reporter := apierrors.NewClientErrorReporter(http.StatusInternalServerError, http.MethodGet, "ClientWatchDecoding")
	return watch.NewStreamWatcher(&eventDecoder{client: c, body: body, events: json.NewDecoder(body)}, reporter), nil
}
