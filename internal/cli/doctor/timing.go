package doctor

import (
	"fmt"
	"path"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/utils/ptr"

	"github.com/sott-operator/sott-operator/internal/core/kubelet"
	"github.com/sott-operator/sott-operator/pkg/reserve"
)

func isAgent(container *corev1.Container) bool {
	return len(container.Command) > 0 && path.Base(container.Command[0]) == "sott-agent"
}

// checkTiming weighs the life that a mounted token is sure to have against how long the container may go without a new one.
func (p podCheck) checkTiming(container *corev1.Container, secret corev1.SecretProjection) {
	t := p.target(secret.Name)
	if t == nil || !slices.ContainsFunc(keysUnder(corev1.VolumeMount{}, secret.Items), t.renews) {
		return
	}
	isReserve := func(item corev1.KeyToPath) bool { return item.Key == reserve.FileName }
	life, fix := t.life, "raise spec.renewBefore, or read the token through sott-agent from a target with spec.reserve"
	// An app that mounts the reserve alone reads it by itself.
	if t.reserve > 0 && (isAgent(container) && (len(secret.Items) == 0 || slices.ContainsFunc(secret.Items, isReserve)) || len(secret.Items) == 1 && isReserve(secret.Items[0])) {
		life, fix = life+t.reserve, "raise spec.reserve"
	}
	switch grace := time.Duration(ptr.Deref(p.spec.TerminationGracePeriodSeconds, corev1.DefaultTerminationGracePeriodSeconds)) * time.Second; {
	case life <= 0 && t.reserve > 0:
		p.find("DirectMount", p.object,
			fmt.Sprintf("Container %q reads the token of Secret %q as kubelet shows it, which may be %v late and so expired", container.Name, secret.Name, kubelet.Delay), fix)
	case life > 0 && grace > life: // With no life at all, the resource has a finding of its own.
		p.find("GracePeriod", p.object,
			fmt.Sprintf("kubelet does not update a terminating pod, and its %v of grace may outlast the %v left of the token in Secret %q", grace, life, secret.Name),
			"lower terminationGracePeriodSeconds, "+fix)
	}
}
