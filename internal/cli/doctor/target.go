package doctor

import (
	"context"
	"regexp"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
	"github.com/sott-operator/sott-operator/internal/core/kubelet"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/pkg/reserve"
)

// A target is a Secret that gets a token, as a pod finds it.
type target struct {
	// resource is nil if the user may not read it. All else is then estimated from the Secret.
	resource *inventory.Resource
	// renewedKeys change at each renewal. constantKeys are templates that do not, and unknownKeys templates that may.
	renewedKeys, constantKeys, unknownKeys []string
	// margin is the least that its token has left. It is zero if that is not known.
	margin  time.Duration
	reserve time.Duration
	// podsRefreshed says that kubelet shows each renewal at once.
	podsRefreshed bool
}

var changingField = regexp.MustCompile(`\.(Token|NotBefore|ExpiresAt)\b`)

func targetOf(resource inventory.Resource, entry *v1alpha1.Target) *target {
	t := &target{
		resource:      &resource,
		margin:        rotation.Margin(resource.Resource),
		reserve:       rotation.Reserve(resource.Resource),
		podsRefreshed: safeToMount(resource).Reason == v1alpha1.ReasonPodsRefreshed,
	}
	t.renewedKeys = tokenKeys(entry.Key, t.reserve)
	for key, text := range entry.Templates {
		if changingField.MatchString(text) {
			t.renewedKeys = append(t.renewedKeys, key)
		} else {
			t.constantKeys = append(t.constantKeys, key)
		}
	}
	return t
}

// estimatedTarget assumes the default renewBefore, which is half of the validity.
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

func tokenKeys(tokenKey string, ahead time.Duration) []string {
	keys := []string{tokenKey, v1alpha1.NotBeforeKey, v1alpha1.ExpiresAtKey}
	if ahead > 0 {
		keys = append(keys, reserve.FileName)
	}
	return keys
}

// noteTarget leaves out a Secret that is someone else's: it gets no token, and the Ready condition says so.
func (e *examination) noteTarget(
	ctx context.Context, resource inventory.Resource, entry *v1alpha1.Target, namespace string,
) {
	name := types.NamespacedName{Namespace: namespace, Name: entry.Name}
	secret, _ := e.metadata.Get(ctx, inventory.Secrets, name) // One that cannot be read is taken to be the target.
	if secret != nil {
		annotation := secret.Annotations[v1alpha1.OwnerAnnotation]
		controller := targets.Controller(secret.OwnerReferences)
		if !resource.Owner().Claims(annotation, controller) {
			return
		}
	}
	e.targets[name] = targetOf(resource, entry)
}

// noteSecrets adds the Secrets that the scope's resources did not lead to.
func (e *examination) noteSecrets(secrets []inventory.Secret) {
	for _, secret := range secrets {
		name := secret.NamespacedName
		switch {
		case secret.Origin == inventory.Orphaned || secret.Origin == inventory.Copied:
			if e.targets[name] == nil {
				e.strays[name] = secret
			}
		case e.targets[name] != nil:
		case secret.Resource != nil:
			e.targets[name] = targetOf(*secret.Resource, secret.Entry)
		default:
			e.targets[name] = estimatedTarget(secret)
		}
	}
}

// anyKey stands for all the keys of a Secret.
const anyKey = ""

// renews reports whether a key changes at each renewal.
func (t *target) renews(key string) bool { return key == anyKey || slices.Contains(t.renewedKeys, key) }

// mayRenew is also true for a template whose text the user may not read.
func (t *target) mayRenew(key string) bool {
	return t.renews(key) || slices.Contains(t.unknownKeys, key)
}

func (t *target) writes(key string) bool {
	return t.mayRenew(key) || slices.Contains(t.constantKeys, key)
}

// life returns the least that a token has left once kubelet shows it in a file.
func (t *target) life() time.Duration {
	if t.podsRefreshed {
		return t.margin
	}
	return t.margin - kubelet.Delay
}
