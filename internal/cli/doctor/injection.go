package doctor

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	admissionv1 "k8s.io/api/admissionregistration/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/problem"
)

// policyDelay is how long an API server may take to start applying a new policy.
const policyDelay = 5 * time.Second

// An injection is what the cluster has of the MutatingAdmissionPolicy that adds sott-agent to labelled pods.
type injection struct {
	apiMissing bool
	// err says why the policies could not be read.
	err      error
	installs []install
}

// An install is one such policy with one of its bindings.
type install struct {
	// since is when the later of the two was created.
	since time.Time
	// namespaces must each match a namespace for its pods to get the agent.
	namespaces []labels.Selector
}

// whyNoAgent explains why a labelled pod got no agent. Certain says that a new pod would get none either.
func (p *podCheck) whyNoAgent(ctx context.Context) (why problem.Explanation, certain bool) {
	const replace = "replace the pod, as with `kubectl rollout restart`"
	if p.injection == nil {
		p.injection = readInjection(ctx, p.api)
	}
	installs := p.installsHere(ctx)
	switch {
	case p.injection.apiMissing:
		return problem.Explanation{
			Cause: "this cluster does not serve the MutatingAdmissionPolicy API",
			Fix: "upgrade to Kubernetes 1.36, or turn on that feature gate and its API, " +
				"or write the sidecar out in the pod",
		}, true
	case p.injection.err != nil:
		p.skip("whether labelled pods get the agent, as MutatingAdmissionPolicies and their bindings tell: %v",
			p.injection.err)
		return problem.Explanation{
			Cause: "the policy is not installed, or the pod is older than the policy or than its label. " +
				"The policies could not be read to tell which",
			Fix: replace + ". If the new one has no agent either, ask the administrator to turn on injectAgent",
		}, false
	case len(p.injection.installs) == 0:
		return problem.Explanation{
			Cause: "the policy that adds it is not installed, or has no binding",
			Fix:   "install the chart with injectAgent: true, or add the component inject-agent; then replace the pods",
		}, true
	case len(installs) == 0:
		return problem.Explanation{
			Cause: "the namespaceSelector of the policy or of its binding leaves this namespace out",
			Fix:   "have the administrator include the namespace; then replace the pods",
		}, true
	}
	first := slices.MinFunc(installs, func(a, b install) int { return a.since.Compare(b.since) })
	created := p.object.GetCreationTimestamp().Time
	switch {
	case created.Before(first.since):
		return problem.Explanation{Cause: "the pod is older than the policy", Fix: replace}, false
	case created.Before(first.since.Add(policyDelay)):
		const cause = "the pod was labelled after it was created, or was created before the new policy took effect"
		return problem.Explanation{Cause: cause, Fix: "put the label in the pod's manifest, and " + replace}, false
	}
	return problem.Explanation{
		Cause: "the pod was labelled after it was created, and the policy acts only on new pods",
		Fix:   "put the label in the pod's manifest or template, and " + replace,
	}, false
}

// installsHere returns the installs that cover the workload's namespace, or all if its labels cannot be read.
func (p *podCheck) installsHere(ctx context.Context) []install {
	all := p.injection.installs
	if !slices.ContainsFunc(all, func(i install) bool { return len(i.namespaces) > 0 }) {
		return all
	}
	namespace, err := p.metadata.Namespace(ctx, p.namespace)
	if err != nil {
		p.skip("whether the policy that adds the agent covers namespace %q: %v", p.namespace, err)
	}
	if namespace == nil {
		return all
	}
	excludes := func(selector labels.Selector) bool { return !selector.Matches(labels.Set(namespace.Labels)) }
	return slices.DeleteFunc(slices.Clone(all), func(i install) bool {
		return slices.ContainsFunc(i.namespaces, excludes)
	})
}

func readInjection(ctx context.Context, api client.Client) *injection {
	const kind = "MutatingAdmissionPolicy"
	policies, err := listAdmission[admissionv1.MutatingAdmissionPolicy](ctx, api, kind)
	if err != nil {
		return &injection{apiMissing: meta.IsNoMatchError(err), err: err}
	}
	bindings, err := listAdmission[admissionv1.MutatingAdmissionPolicyBinding](ctx, api, kind+"Binding")
	found := &injection{err: err}
	for _, policy := range policies {
		for _, binding := range bindings {
			if binding.Spec.PolicyName == policy.Name && readsAgentLabel(&policy) {
				found.installs = append(found.installs, installOf(&policy, &binding))
			}
		}
	}
	return found
}

// readsAgentLabel tells the policy by its content, since each release gives it another name.
func readsAgentLabel(policy *admissionv1.MutatingAdmissionPolicy) bool {
	return strings.Contains(policy.Spec.String(), v1alpha1.AgentLabel)
}

func installOf(
	policy *admissionv1.MutatingAdmissionPolicy, binding *admissionv1.MutatingAdmissionPolicyBinding,
) install {
	found := install{since: policy.CreationTimestamp.Time}
	if binding.CreationTimestamp.After(found.since) {
		found.since = binding.CreationTimestamp.Time
	}
	for _, match := range []*admissionv1.MatchResources{policy.Spec.MatchConstraints, binding.Spec.MatchResources} {
		if match == nil || match.NamespaceSelector == nil {
			continue
		}
		selector, err := metav1.LabelSelectorAsSelector(match.NamespaceSelector)
		if err == nil && !selector.Empty() {
			found.namespaces = append(found.namespaces, selector)
		}
	}
	return found
}

// listAdmission lists a kind in whichever version the cluster prefers. The fields read here are the same in all.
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
