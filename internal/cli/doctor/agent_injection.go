package doctor

import (
	"slices"
	"strings"
	"time"

	admissionv1 "k8s.io/api/admissionregistration/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/problem"
)

// policyDelay is how long an API server may take to start applying a new policy.
const policyDelay = 5 * time.Second

// An agentInjection describes whether and where the cluster adds sott-agent to pods that have the agent label. That is
// done by a MutatingAdmissionPolicy, which is an optional part of the install.
type agentInjection struct {
	// apiMissing says that the cluster does not serve the MutatingAdmissionPolicy API.
	apiMissing bool
	// err says why the policies could not be read.
	err error
	// policies has one item for each binding of each policy that adds the agent.
	policies []boundPolicy
}

// A boundPolicy is a policy that adds the agent, together with one of its bindings.
type boundPolicy struct {
	// createdAt is when the policy or the binding was created, whichever was later.
	createdAt time.Time
	// namespaceSelectors must all match a namespace for its pods to get the agent.
	namespaceSelectors []labels.Selector
}

// explainMissingAgent explains why a pod with the agent label has no agent. certain is true if a new pod would not get
// one either.
func (c *workloadChecker) explainMissingAgent() (why problem.Explanation, certain bool) {
	const fixReplacePod = "replace the pod, as with `kubectl rollout restart`"
	injection := c.live.agentInjection()
	policies := c.policiesForNamespace()
	switch {
	case injection.apiMissing:
		return problem.Explanation{
			Cause: "this cluster does not serve the MutatingAdmissionPolicy API",
			Fix: "upgrade to Kubernetes 1.36, or turn on that feature gate and its API, " +
				"or write the sidecar out in the pod",
		}, true
	case injection.err != nil:
		c.noteUnreadable(injection.err,
			"whether labelled pods get the agent, as MutatingAdmissionPolicies and their bindings tell")
		return problem.Explanation{
			Cause: "the policy is not installed, or the pod is older than the policy or than its label. " +
				"The policies could not be read to tell which",
			Fix: fixReplacePod + ". If the new one has no agent either, ask the administrator to turn on injectAgent",
		}, false
	case len(injection.policies) == 0:
		return problem.Explanation{
			Cause: "the policy that adds it is not installed, or has no binding",
			Fix:   "install the chart with injectAgent: true, or add the component inject-agent; then replace the pods",
		}, true
	case len(policies) == 0:
		return problem.Explanation{
			Cause: "the namespaceSelector of the policy or of its binding leaves this namespace out",
			Fix:   "have the administrator include the namespace; then replace the pods",
		}, true
	}
	oldest := slices.MinFunc(policies, func(a, b boundPolicy) int { return a.createdAt.Compare(b.createdAt) })
	created := c.object.GetCreationTimestamp().Time
	switch {
	case created.Before(oldest.createdAt):
		return problem.Explanation{Cause: "the pod is older than the policy", Fix: fixReplacePod}, false
	case created.Before(oldest.createdAt.Add(policyDelay)):
		const cause = "the pod was labelled after it was created, or was created before the new policy took effect"
		const fix = "put the label in the pod's manifest, and " + fixReplacePod
		return problem.Explanation{Cause: cause, Fix: fix}, false
	}
	return problem.Explanation{
		Cause: "the pod was labelled after it was created, or by a webhook, and the policy had run by then",
		Fix:   "put the label in the pod's manifest or template, and " + fixReplacePod,
	}, false
}

// policiesForNamespace returns the policies that apply to the workload's namespace. If the Namespace's labels cannot be
// read, it returns all of them.
func (c *workloadChecker) policiesForNamespace() []boundPolicy {
	all := c.live.agentInjection().policies
	if !slices.ContainsFunc(all, func(p boundPolicy) bool { return len(p.namespaceSelectors) > 0 }) {
		return all
	}
	namespace, err := c.objects.namespace(c.namespace)
	if err != nil {
		c.noteUnreadable(err, "whether the policy that adds the agent covers namespace %q", c.namespace)
	}
	if namespace == nil {
		return all
	}
	excludes := func(selector labels.Selector) bool { return !selector.Matches(labels.Set(namespace.Labels)) }
	return slices.DeleteFunc(slices.Clone(all), func(p boundPolicy) bool {
		return slices.ContainsFunc(p.namespaceSelectors, excludes)
	})
}

// readsAgentLabel reports whether a policy is one that adds the agent. It decides by the policy's content, because the
// name differs from one Helm release to another.
func readsAgentLabel(policy *admissionv1.MutatingAdmissionPolicy) bool {
	return strings.Contains(policy.Spec.String(), v1alpha1.AgentLabel)
}

func newBoundPolicy(
	policy *admissionv1.MutatingAdmissionPolicy, binding *admissionv1.MutatingAdmissionPolicyBinding,
) boundPolicy {
	bound := boundPolicy{createdAt: policy.CreationTimestamp.Time}
	if binding.CreationTimestamp.After(bound.createdAt) {
		bound.createdAt = binding.CreationTimestamp.Time
	}
	for _, match := range []*admissionv1.MatchResources{policy.Spec.MatchConstraints, binding.Spec.MatchResources} {
		if match == nil || match.NamespaceSelector == nil {
			continue
		}
		selector, err := metav1.LabelSelectorAsSelector(match.NamespaceSelector)
		if err == nil && !selector.Empty() {
			bound.namespaceSelectors = append(bound.namespaceSelectors, selector)
		}
	}
	return bound
}
