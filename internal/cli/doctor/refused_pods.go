package doctor

import (
	appsv1 "k8s.io/api/apps/v1"
	batchv1 "k8s.io/api/batch/v1"
	corev1 "k8s.io/api/core/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/problem"
)

// checkPodsAreAdmitted reports a workload with the agent label whose pods the API server refuses. The server's message
// often does not say that the agent is the cause, as that of a LimitRange names no container.
func (c *workloadChecker) checkPodsAreAdmitted() {
	message := c.whyPodsAreRefused()
	if message == "" {
		return
	}
	const fix = "if it is about amounts, it may mean the agent's: set them in the pod's annotations " +
		v1alpha1.AgentLabel + "-cpu-request, -cpu-limit, -memory-request and -memory-limit. Otherwise do as it says"
	cause := "Its pods, which have the label for sott-agent, are refused: " + problem.Scrub(message)
	c.reportFault(severityProblem, "PodRefused", cause, fix)
}

// whyPodsAreRefused returns the API server's message, or "" if the workload is not known to lack pods for that cause.
func (c *workloadChecker) whyPodsAreRefused() string {
	lacksPods := false
	switch o := c.object.(type) {
	case *appsv1.Deployment:
		for _, condition := range o.Status.Conditions {
			if condition.Type == appsv1.DeploymentReplicaFailure && condition.Status == corev1.ConditionTrue {
				return condition.Message
			}
		}
	case *appsv1.ReplicaSet:
		for _, condition := range o.Status.Conditions {
			if condition.Type == appsv1.ReplicaSetReplicaFailure && condition.Status == corev1.ConditionTrue {
				return condition.Message
			}
		}
	case *appsv1.StatefulSet:
		lacksPods = o.Spec.Replicas != nil && o.Status.Replicas < *o.Spec.Replicas
	case *appsv1.DaemonSet:
		lacksPods = o.Status.CurrentNumberScheduled < o.Status.DesiredNumberScheduled
	case *batchv1.Job:
		lacksPods = o.Status.Active == 0
	}
	if !lacksPods || c.idle {
		return ""
	}
	// These kinds have no condition for it, only Events.
	events, err := c.live.refusals(c.namespace)
	if err != nil {
		c.noteUnreadable(err, "why pods are missing in namespace %q", c.namespace)
	}
	message := ""
	for _, event := range events {
		if event.InvolvedObject.UID == c.object.GetUID() {
			message = event.Message
		}
	}
	return message
}
