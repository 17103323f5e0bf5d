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

// checkTiming weighs the life that a mounted token is sure to have against how long the container may go without
// a new one.
func (p *podCheck) checkTiming(container *corev1.Container, secret corev1.SecretProjection) {
	t := p.target(secret.Name)
	if t == nil || t.margin == 0 || !slices.ContainsFunc(keysUnder("", secret.Items), t.mayRenew) {
		return
	}
	life := t.life()
	fix := "raise spec.renewBefore, or read the token through sott-agent from a target with spec.reserve"
	level, assumption := asProblem, ""
	if t.resource == nil {
		level, assumption = asWarning, ". This assumes the default renewBefore, since the resource could not be read"
		if p.podMeta.Annotations[v1alpha1.RefreshedAnnotation] != "" {
			life = t.margin
		}
	}
	if t.reserve > 0 && readsReserve(container, secret.Items) {
		life, fix = life+t.reserve, "raise spec.reserve"
	}
	graceSeconds := ptr.Deref(p.spec.TerminationGracePeriodSeconds, corev1.DefaultTerminationGracePeriodSeconds)
	grace := time.Duration(graceSeconds) * time.Second
	switch {
	case life <= 0 && t.reserve == 0 && t.resource != nil: // The resource has a finding of its own.
	case life <= 0:
		const format = "Container %q reads the token of Secret %q as kubelet shows it, " +
			"which may be %v late and so expired"
		p.find(level, "DirectMount", fmt.Sprintf(format, container.Name, secret.Name, kubelet.Delay)+assumption, fix)
	case grace > life:
		const format = "kubelet does not update a terminating pod, " +
			"and its %v of grace may outlast the %v left of the token in Secret %q"
		cause := fmt.Sprintf(format, grace, life, secret.Name) + assumption
		p.find(level, "GracePeriod", cause, "lower terminationGracePeriodSeconds, "+fix)
	}
}

// readsReserve is true of an agent that is shown the reserve, and of an app that mounts nothing else.
func readsReserve(container *corev1.Container, items []corev1.KeyToPath) bool {
	listed := slices.ContainsFunc(items, func(item corev1.KeyToPath) bool { return item.Key == reserve.FileName })
	if _, isAgent := agentOf(container); isAgent {
		return listed || len(items) == 0
	}
	return listed && len(items) == 1
}
