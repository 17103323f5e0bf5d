package doctor

import (
	"regexp"
	"slices"
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
	"github.com/sott-operator/sott-operator/internal/core/kubelet"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/pkg/reserve"
)

// A target describes a Secret that gets a token, with the facts that matter to a pod that reads it.
type target struct {
	// resource is nil if the resource could not be read. The other fields are then estimated from the Secret.
	resource *inventory.Resource
	// renewedKeys are the keys whose values change at each renewal.
	renewedKeys []string
	// constantKeys are the keys of templates whose output does not change at a renewal.
	constantKeys []string
	// unknownKeys are the keys of templates whose text could not be read, so their output may or may not change.
	unknownKeys []string
	// margin is the life that the token has left when it is renewed. It is zero if that is not known.
	margin time.Duration
	// reserve is how far ahead the Secret holds tokens. It is zero if there is no reserve.
	reserve time.Duration
	// podsRefreshed says that pod refresh is on, which makes kubelet update a pod's files right after each renewal.
	podsRefreshed bool
}

// renewedTemplateField matches a template's use of a field whose value changes at each renewal.
var renewedTemplateField = regexp.MustCompile(`\.(Token|NotBefore|ExpiresAt)\b`)

// targetOf describes the target that one entry of a resource's spec.targets leads to.
func targetOf(resource inventory.Resource, entry *v1alpha1.Target) *target {
	t := &target{
		resource:      &resource,
		margin:        rotation.Margin(resource.Resource),
		reserve:       rotation.Reserve(resource.Resource),
		podsRefreshed: safeToMount(resource).Reason == v1alpha1.ReasonPodsRefreshed,
	}
	t.renewedKeys = tokenKeys(entry.Key, t.reserve)
	for key, text := range entry.Templates {
		if renewedTemplateField.MatchString(text) {
			t.renewedKeys = append(t.renewedKeys, key)
		} else {
			t.constantKeys = append(t.constantKeys, key)
		}
	}
	return t
}

// estimatedTarget describes a target whose resource could not be read, using only the Secret. It assumes the default
// renewBefore, which is half of the validity.
func estimatedTarget(secret inventory.Secret) *target {
	t := &target{unknownKeys: secret.Record.Templates}
	issuedAt := time.Unix(secret.Record.IssuedAt, 0)
	var validity time.Duration
	if secret.ExpiresAt.After(issuedAt) {
		validity = secret.ExpiresAt.Sub(issuedAt)
	}
	t.margin = validity / 2
	if secret.Record.ReserveEndsAt != 0 {
		end := time.Unix(secret.Record.ReserveEndsAt-secret.Record.Skew, 0)
		t.reserve = max(end.Sub(issuedAt)-validity, time.Second)
	}
	t.renewedKeys = tokenKeys(secret.Record.Key, t.reserve)
	return t
}

// tokenKeys returns the keys, other than those of templates, that the operator writes to a target.
func tokenKeys(tokenKey string, reserveLength time.Duration) []string {
	keys := []string{tokenKey, v1alpha1.NotBeforeKey, v1alpha1.ExpiresAtKey}
	if reserveLength > 0 {
		keys = append(keys, reserve.FileName)
	}
	return keys
}

// addTarget adds one of a resource's targets to e.targets. It leaves out an existing Secret that does not
// belong to the resource, because that Secret gets no token, and the Ready condition already says so.
func (e *examination) addTarget(resource inventory.Resource, planned targets.Target) {
	name := planned.NamespacedName
	// A Secret that cannot be read is assumed to belong to the resource.
	secret, _ := e.objects.metadata(inventory.KindSecret, name)
	if secret != nil {
		annotation := secret.Annotations[v1alpha1.OwnerAnnotation]
		controller := targets.ControllerUID(secret.OwnerReferences)
		if !resource.Owner().Owns(annotation, controller) {
			return
		}
	}
	e.targets[name] = targetOf(resource, planned.Spec)
}

// addSecrets adds the inventory's Secrets to e.targets or e.unrenewed, unless a resource in the scope has already led
// to them.
func (e *examination) addSecrets(secrets []inventory.Secret) {
	for _, secret := range secrets {
		name := secret.NamespacedName
		switch {
		case secret.Origin == inventory.OriginOrphaned || secret.Origin == inventory.OriginCopied:
			if e.targets[name] == nil {
				e.unrenewed[name] = secret
			}
		case e.targets[name] != nil: // collectTargets has already added it.
		case secret.Resource != nil:
			e.targets[name] = targetOf(*secret.Resource, secret.Entry)
		default:
			e.targets[name] = estimatedTarget(secret)
		}
	}
}

// allKeys is used in place of a key when a container gets all the keys of a Secret.
const allKeys = ""

// isRenewed reports whether a key's value is known to change at each renewal.
func (t *target) isRenewed(key string) bool {
	return key == allKeys || slices.Contains(t.renewedKeys, key)
}

// mayBeRenewed is like isRenewed, but is also true for a template whose text could not be read.
func (t *target) mayBeRenewed(key string) bool {
	return t.isRenewed(key) || slices.Contains(t.unknownKeys, key)
}

// hasKey reports whether the operator writes this key to the target.
func (t *target) hasKey(key string) bool {
	return t.mayBeRenewed(key) || slices.Contains(t.constantKeys, key)
}

// lifeInPod returns the least life that the token in a pod's file can have left. That is the margin, less kubelet's
// delay in updating the file. It may be negative.
func (t *target) lifeInPod() time.Duration {
	if t.podsRefreshed {
		return t.margin
	}
	return t.margin - kubelet.Delay
}
