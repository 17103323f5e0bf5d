package doctor

import (
	"fmt"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/utils/ptr"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/kubelet"
	"github.com/sott-operator/sott-operator/pkg/reserve"
)

// checkTiming reports a mounted token that may expire before the container sees the next one. That can happen because
// kubelet updates the file late, or because kubelet does not update it at all while the pod terminates.
func (c *workloadChecker) checkTiming(container *corev1.Container, secret corev1.SecretProjection) {
	t := c.target(secret.Name)
	if t == nil || t.margin == 0 || !slices.ContainsFunc(keysUnderSubPath("", secret.Items), t.mayBeRenewed) {
		return
	}
	life := t.lifeInPod()
	fix := "raise spec.renewBefore, or read the token through sott-agent from a target with spec.reserve"
	level := severityProblem
	assumption := ""
	if t.resource == nil {
		level = severityWarning
		assumption = ". This assumes the default renewBefore, since the resource could not be read"
		if c.podMeta.Annotations[v1alpha1.RefreshedAnnotation] != "" {
			life = t.margin // The annotation shows that pod refresh is on.
		}
	}
	if t.reserve > 0 && readsReserve(container, secret.Items) {
		life += t.reserve
		fix = "raise spec.reserve"
	}
	graceSeconds := ptr.Deref(c.spec.TerminationGracePeriodSeconds, corev1.DefaultTerminationGracePeriodSeconds)
	grace := time.Duration(graceSeconds) * time.Second
	switch {
	case life <= 0 && t.reserve == 0 && t.resource != nil: // checkRenewalSettings reports this on the resource.
	case life <= 0:
		const format = "Container %q reads the token of Secret %q as kubelet shows it, " +
			"which may be %v late and so expired"
		cause := fmt.Sprintf(format, container.Name, secret.Name, kubelet.Delay) + assumption
		c.reportFault(level, "DirectMount", cause, fix)
	case grace > life:
		const format = "kubelet does not update a terminating pod, " +
			"and its %v of grace may outlast the %v left of the token in Secret %q"
		cause := fmt.Sprintf(format, grace, life, secret.Name) + assumption
		c.reportFault(level, "GracePeriod", cause, "lower terminationGracePeriodSeconds, "+fix)
	}
}

// readsReserve reports whether a container is known to read the reserve, given the items of the volume that it mounts.
// That holds for an agent whose volume includes the reserve, and for an app whose volume includes nothing else.
func readsReserve(container *corev1.Container, items []corev1.KeyToPath) bool {
	listed := slices.ContainsFunc(items, func(item corev1.KeyToPath) bool { return item.Key == reserve.FileName })
	if _, isAgent := agentOf(container); isAgent {
		return listed || len(items) == 0
	}
	return listed && len(items) == 1
}
