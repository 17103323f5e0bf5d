package doctor

import (
	"context"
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

// checkMissing looks for a shared token that the pod needs and that has not arrived, or was withdrawn.
func (p *podCheck) checkMissing(ctx context.Context, reference secretReference) {
	name := p.secretName(reference.name)
	why, refused := p.refused[name]
	if reference.optional || !refused && !p.covers(p.namespace) {
		return
	}
	secret, err := p.metadata.Get(ctx, inventory.Secrets, name)
	if err != nil {
		p.skipSources(inventory.Secrets, err)
	}
	if err != nil || secret != nil {
		return
	}
	if refused {
		cause := fmt.Sprintf("It takes Secret %q, which is not written here: %s", reference.name, why.Cause)
		p.find(asProblem, missingConsent, cause, why.Fix)
		return
	}
	namespace, _ := p.metadata.Namespace(ctx, p.namespace) // One that cannot be read may accept tokens.
	if namespace == nil || namespace.Annotations[v1alpha1.AcceptFromAnnotation] != "" {
		const format = "It takes Secret %q, which does not exist and may be a token that is not shared"
		p.find(asWarning, "MissingSecret", fmt.Sprintf(format, reference.name),
			"if it is, ask the team that shares it to check spec.targets and "+v1alpha1.ExportToAnnotation)
	}
}
