package doctor

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"sync"

	admissionv1 "k8s.io/api/admissionregistration/v1"
	coordinationv1 "k8s.io/api/coordination/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/client-go/discovery"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
	"github.com/sott-operator/sott-operator/internal/core/permission"
)

// Examine checks the tokens of an inventory in the cluster that it came from. It only reads.
func Examine(
	ctx context.Context, api client.Client, discoveryClient *discovery.DiscoveryClient, tokens *inventory.Inventory,
) Report {
	c := &cluster{
		ctx:           ctx,
		api:           api,
		discovery:     discoveryClient,
		tokens:        tokens,
		injection:     sync.OnceValue(func() *agentInjection { return readAgentInjection(ctx, api) }),
		refusalEvents: map[string]*corev1.EventList{},
	}
	return newExamination(tokens, c, c).run()
}

// A cluster implements [objects] and [liveObjects] for one call of [Examine]. It reads each part when a check first
// asks for it, since a user may have the right to read only a few namespaces of a large cluster.
type cluster struct {
	ctx           context.Context
	api           client.Client
	discovery     *discovery.DiscoveryClient
	tokens        *inventory.Inventory
	injection     func() *agentInjection
	refusalEvents map[string]*corev1.EventList
}

func (c *cluster) metadata(kind inventory.Kind, name types.NamespacedName) (*metav1.PartialObjectMetadata, error) {
	return c.tokens.Metadata.Get(c.ctx, kind, name)
}

func (c *cluster) keys(kind inventory.Kind, name types.NamespacedName) sets.Set[string] {
	object, _ := c.metadata(kind, name)
	return keysOf(object)
}

func (c *cluster) namespace(name string) (*metav1.PartialObjectMetadata, error) {
	return c.tokens.Metadata.Namespace(c.ctx, name)
}

func (c *cluster) namespaces() (permission.Namespaces, error) {
	return c.tokens.Metadata.Namespaces(c.ctx)
}

func (c *cluster) source(name types.NamespacedName) (*v1alpha1.TokenSource, error) {
	return c.tokens.ReadSource(c.ctx, name)
}

func (c *cluster) workloads(kind workloadKind, namespace string) (found []client.Object, _ error) {
	list := kind.list.DeepCopyObject().(client.ObjectList)
	if err := c.api.List(c.ctx, list, client.InNamespace(namespace)); err != nil {
		return nil, err
	}
	err := meta.EachListItem(list, func(item runtime.Object) error {
		found = append(found, item.(client.Object))
		return nil
	})
	return found, err
}

func (c *cluster) leases() ([]coordinationv1.Lease, error) {
	var list coordinationv1.LeaseList
	err := c.api.List(c.ctx, &list)
	return list.Items, err
}

func (c *cluster) pods(labels map[string]string) ([]corev1.Pod, error) {
	var list corev1.PodList
	err := c.api.List(c.ctx, &list, client.MatchingLabels(labels))
	return list.Items, err
}

func (c *cluster) refusals(namespace string) (_ []corev1.Event, err error) {
	if c.refusalEvents[namespace] == nil {
		c.refusalEvents[namespace] = &corev1.EventList{}
		failedCreate := client.MatchingFields{"reason": "FailedCreate"}
		err = c.api.List(c.ctx, c.refusalEvents[namespace], client.InNamespace(namespace), failedCreate)
	}
	return c.refusalEvents[namespace].Items, err
}

func (c *cluster) apiResources() ([]*metav1.APIResourceList, error) {
	// If an aggregated API is down, this returns an error together with all the other groups, which include every CRD.
	lists, err := c.discovery.ServerPreferredResourcesWithContext(c.ctx)
	if discovery.IsGroupDiscoveryFailedError(err) {
		err = nil
	}
	return lists, err
}

func (c *cluster) agentInjection() *agentInjection { return c.injection() }

func (c *cluster) readToken(secret *inventory.Secret) error { return c.tokens.ReadToken(c.ctx, secret) }

// readAgentInjection lists the cluster's policies and bindings, and keeps those that add the agent.
func readAgentInjection(ctx context.Context, api client.Client) *agentInjection {
	const kind = "MutatingAdmissionPolicy"
	policies, err := listAdmission[admissionv1.MutatingAdmissionPolicy](ctx, api, kind)
	if err != nil {
		return &agentInjection{apiMissing: meta.IsNoMatchError(err), err: err}
	}
	bindings, err := listAdmission[admissionv1.MutatingAdmissionPolicyBinding](ctx, api, kind+"Binding")
	injection := &agentInjection{err: err}
	for _, policy := range policies {
		for _, binding := range bindings {
			if binding.Spec.PolicyName == policy.Name && readsAgentLabel(&policy) {
				injection.policies = append(injection.policies, newBoundPolicy(&policy, &binding))
			}
		}
	}
	return injection
}

// listAdmission lists a kind of the admissionregistration group, in whichever API version the cluster prefers. The
// fields that this package reads are the same in all versions.
func listAdmission[T any](ctx context.Context, api client.Client, kind string) ([]T, error) {
	mapping, err := api.RESTMapper().RESTMapping(schema.GroupKind{Group: admissionv1.GroupName, Kind: kind})
	if err != nil {
		return nil, err
	}
	list := &unstructured.UnstructuredList{}
	list.SetGroupVersionKind(mapping.GroupVersionKind.GroupVersion().WithKind(kind + "List"))
	if err := api.List(ctx, list); err != nil {
		return nil, err
	}
	items := make([]T, len(list.Items))
	for i, item := range list.Items {
		if err := runtime.DefaultUnstructuredConverter.FromUnstructured(item.Object, &items[i]); err != nil {
			return nil, fmt.Errorf("reading %s %s: %w", kind, item.GetName(), err)
		}
	}
	return items, nil
}

// keysOf returns the keys of a Secret or a ConfigMap. It takes them from managedFields, which name the keys without
// revealing their values. The result is empty if managedFields name none.
func keysOf(object *metav1.PartialObjectMetadata) sets.Set[string] {
	keys := sets.New[string]()
	for _, entry := range object.ManagedFields {
		if entry.FieldsV1 == nil {
			continue
		}
		var fields map[string]map[string]json.RawMessage
		if err := json.Unmarshal(entry.FieldsV1.GetRawBytes(), &fields); err != nil {
			continue
		}
		for _, section := range []string{"f:data", "f:stringData", "f:binaryData"} {
			for field := range fields[section] {
				if key, isKey := strings.CutPrefix(field, "f:"); isKey {
					keys.Insert(key)
				}
			}
		}
	}
	return keys
}
