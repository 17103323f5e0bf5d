package doctor

import (
	"fmt"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/utils/ptr"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
	"github.com/sott-operator/sott-operator/internal/core/kubelet"
)

// A secretReference is a pod's use of a Secret, through a volume or the environment.
type secretReference struct {
	name     string
	optional bool
}

func secretReferences(spec *corev1.PodSpec) (references []secretReference) {
	add := func(name string, optional *bool) {
		references = append(references, secretReference{name, ptr.Deref(optional, false)})
	}
	for i := range spec.Volumes {
		for _, secret := range kubelet.Secrets(&spec.Volumes[i]) {
			add(secret.Name, secret.Optional)
		}
	}
	for _, container := range allContainers(spec) {
		for _, env := range container.Env {
			if env.ValueFrom != nil && env.ValueFrom.SecretKeyRef != nil {
				add(env.ValueFrom.SecretKeyRef.Name, env.ValueFrom.SecretKeyRef.Optional)
			}
		}
		for _, from := range container.EnvFrom {
			if from.SecretRef != nil {
				add(from.SecretRef.Name, from.SecretRef.Optional)
			}
		}
	}
	return references
}

// checkMissingSecret reports a Secret that the pod requires and that does not exist, if it may be a shared token that
// has not arrived or was withdrawn.
func (c *workloadChecker) checkMissingSecret(reference secretReference) {
	name := c.secretName(reference.name)
	why, lacksConsent := c.withoutConsent[name]
	inScope := lacksConsent || c.coversWholeNamespace(c.namespace)
	if reference.optional || !inScope {
		return
	}
	secret, err := c.objects.metadata(inventory.KindSecret, name)
	if err != nil {
		c.noteUnreadableSources(inventory.KindSecret, err)
		return
	}
	if secret != nil {
		return
	}
	if lacksConsent {
		cause := fmt.Sprintf("It takes Secret %q, which is not written here: %s", reference.name, why.Cause)
		c.reportFault(severityProblem, checkNameMissingConsent, cause, why.Fix)
		return
	}
	// A Namespace that cannot be read is assumed to accept shared tokens.
	namespace, _ := c.objects.namespace(c.namespace)
	if namespace == nil || namespace.Annotations[v1alpha1.AcceptFromAnnotation] != "" {
		const format = "It takes Secret %q, which does not exist and may be a token that is not shared"
		c.reportFault(severityWarning, "MissingSecret", fmt.Sprintf(format, reference.name),
			"if it is, ask the team that shares it to check spec.targets and "+v1alpha1.ExportToAnnotation)
	}
}
