package doctor

import (
	"context"
	"fmt"
	"path"
	"slices"

	corev1 "k8s.io/api/core/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
	"github.com/sott-operator/sott-operator/internal/core/kubelet"
	"github.com/sott-operator/sott-operator/pkg/reserve"
)

const agentSource = "AgentSource"

// checkAgentSource looks at what the agent finds in --from.
func (p *podCheck) checkAgentSource(ctx context.Context, a agent) {
	const fix = "mount the whole target in the agent, and give that folder as --from"
	from := a.locate(a.from)
	if from.mount == nil {
		p.findInAgent(a, agentSource, "has no --from that is a mounted volume", fix)
		return
	}
	secrets := kubelet.Secrets(p.volume(from.mount.Name))
	if len(secrets) == 0 {
		p.findInAgent(a, agentSource, fmt.Sprintf("reads the volume %q, which has no Secret", from.mount.Name), fix)
		return
	}
	secrets = slices.DeleteFunc(slices.Clone(secrets), func(s corev1.SecretProjection) bool {
		return !p.mayHoldToken(ctx, s.Name)
	})
	if len(secrets) == 0 {
		name := kubelet.Secrets(p.volume(from.mount.Name))[0].Name
		p.findInAgent(a, agentSource, fmt.Sprintf("reads Secret %q, which is not a target, so it serves nothing", name),
			"mount a Secret that a resource names in spec.targets; `sott status` lists them")
	}
	for _, secret := range secrets {
		if t := p.target(secret.Name); t != nil {
			p.checkAgentSees(a, from.folder, secret, t)
		}
	}
}

// mayHoldToken is false only for a Secret that is known to be no target, nor what is left of one.
func (p *podCheck) mayHoldToken(ctx context.Context, name string) bool {
	if p.target(name) != nil {
		return true
	}
	secret, err := p.metadata.Get(ctx, inventory.Secrets, p.secretName(name))
	if err != nil {
		p.skipSources(inventory.Secrets, err)
		return true
	}
	if secret == nil {
		return false
	}
	_, hasRecord := inventory.RecordOf(secret)
	return hasRecord
}

// checkAgentSees looks for items, or a subfolder, that keep from the agent the files that it goes by.
func (p *podCheck) checkAgentSees(a agent, folder string, secret corev1.SecretProjection, t *target) {
	const fix = "remove items from the volume, and give the folder where it is mounted as --from"
	sees := func(key string) bool {
		if len(secret.Items) == 0 {
			return folder == "."
		}
		return slices.ContainsFunc(secret.Items, func(item corev1.KeyToPath) bool {
			// The agent looks in subfolders too. It knows a reserve by its content, and other files by their names.
			recognised := key == reserve.FileName || path.Base(item.Path) == key
			return item.Key == key && recognised && within(path.Clean(item.Path), folder)
		})
	}
	switch {
	case t.reserve > 0 && sees(reserve.FileName):
	case t.reserve > 0:
		const format = "does not find the %s of Secret %q in --from, so it cannot serve the reserve"
		p.findInAgent(a, agentSource, fmt.Sprintf(format, reserve.FileName, secret.Name), fix)
	case !sees(v1alpha1.NotBeforeKey) || !sees(v1alpha1.ExpiresAtKey):
		const format = "does not find the notBefore and expiresAt of Secret %q in --from, so its check never passes"
		p.findInAgent(a, agentSource, fmt.Sprintf(format, secret.Name), fix)
	default:
		const format = "Secret %q has no reserve, so the agent %q only passes its token on, " +
			"which will not outlast an outage"
		p.find(asWarning, "AgentWithoutReserve", fmt.Sprintf(format, secret.Name, a.Name),
			"set spec.reserve on the token's resource")
	}
}
