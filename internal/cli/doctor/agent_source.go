package doctor

import (
	"fmt"
	"path"
	"slices"

	corev1 "k8s.io/api/core/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
	"github.com/sott-operator/sott-operator/internal/core/kubelet"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/pkg/reserve"
)

const checkNameAgentSource = "AgentSource"

// checkAgentSource checks that the agent's --from folder is a mounted target.
func (c *workloadChecker) checkAgentSource(a agent) {
	const fix = "mount the whole target in the agent, and give that folder as --from"
	from := a.locate(a.from)
	if from.mount == nil {
		c.reportAgentProblem(a, checkNameAgentSource, "has no --from that is a mounted volume", fix)
		return
	}
	secrets := kubelet.Secrets(c.volume(from.mount.Name))
	if len(secrets) == 0 {
		const format = "reads the volume %q, which has no Secret"
		c.reportAgentProblem(a, checkNameAgentSource, fmt.Sprintf(format, from.mount.Name), fix)
		return
	}
	withTokens := slices.DeleteFunc(slices.Clone(secrets), func(s corev1.SecretProjection) bool {
		return !c.mayHoldToken(s.Name)
	})
	if len(withTokens) == 0 {
		const format = "reads Secret %q, which is not a target, so it serves nothing"
		c.reportAgentProblem(a, checkNameAgentSource, fmt.Sprintf(format, secrets[0].Name),
			"mount a Secret that a resource names in spec.targets; `sott status` lists them")
	}
	for _, secret := range withTokens {
		if t := c.target(secret.Name); t != nil {
			c.checkAgentFindsFiles(a, from.folder, secret, t)
		}
	}
}

// mayHoldToken reports whether a Secret is a target, has a target's record, or cannot be read. So it is false only for
// a Secret that is known to hold no token.
func (c *workloadChecker) mayHoldToken(name string) bool {
	if c.target(name) != nil {
		return true
	}
	secret, err := c.objects.metadata(inventory.KindSecret, c.secretName(name))
	if err != nil {
		c.noteUnreadableSources(inventory.KindSecret, err)
		return true
	}
	if secret == nil {
		return false
	}
	hasRecord := targets.RecordOf(secret).Exists()
	return hasRecord
}

// checkAgentFindsFiles checks that the files that the agent needs are in its --from folder. They may be missing because
// the volume's items leave them out, or because --from is a subfolder. The folder is relative to the volume's root.
func (c *workloadChecker) checkAgentFindsFiles(a agent, folder string, secret corev1.SecretProjection, t *target) {
	const fix = "remove items from the volume, and give the folder where it is mounted as --from"
	findsKey := func(key string) bool {
		if len(secret.Items) == 0 {
			return folder == "."
		}
		return slices.ContainsFunc(secret.Items, func(item corev1.KeyToPath) bool {
			// The agent searches subfolders too. It recognises a reserve by its content, so that file may be renamed.
			// It recognises the other files by their names.
			recognised := key == reserve.FileName || path.Base(item.Path) == key
			return item.Key == key && recognised && isWithin(path.Clean(item.Path), folder)
		})
	}
	switch {
	case t.reserve > 0 && findsKey(reserve.FileName): // The agent can serve the reserve.
	case t.reserve > 0:
		const format = "does not find the %s of Secret %q in --from, so it cannot serve the reserve"
		c.reportAgentProblem(a, checkNameAgentSource, fmt.Sprintf(format, reserve.FileName, secret.Name), fix)
	case !findsKey(v1alpha1.NotBeforeKey) || !findsKey(v1alpha1.ExpiresAtKey):
		const format = "does not find the notBefore and expiresAt of Secret %q in --from, so its check never passes"
		c.reportAgentProblem(a, checkNameAgentSource, fmt.Sprintf(format, secret.Name), fix)
	default:
		const format = "Secret %q has no reserve, so the agent %q only passes its token on, " +
			"which will not outlast an outage"
		c.reportFault(severityWarning, "AgentWithoutReserve", fmt.Sprintf(format, secret.Name, a.Name),
			"set spec.reserve on the token's resource, or remove the agent if you can have no reserve")
	}
}
