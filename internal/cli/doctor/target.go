package doctor

import (
	"regexp"
	"slices"
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/kubelet"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/pkg/reserve"
)

// A target is a Secret that holds a token, as a pod finds it.
type target struct {
	*v1alpha1.Target
	// margin is the least that its token has left, and life the least once kubelet shows it in a file.
	margin, life, reserve time.Duration
}

func (p Patient) target(entry *v1alpha1.Target) *target {
	margin := rotation.Margin(p.Resource)
	t := &target{Target: entry, margin: margin, life: margin, reserve: rotation.Reserve(p.Resource)}
	if p.safeToMount().Reason != v1alpha1.ReasonPodsRefreshed {
		t.life -= kubelet.Delay
	}
	return t
}

var changingField = regexp.MustCompile(`\.(Token|NotBefore|ExpiresAt)\b`)

// renews reports whether a key changes at each renewal. The empty key stands for any.
func (t *target) renews(key string) bool {
	return t != nil && (slices.Contains([]string{"", t.Key, v1alpha1.NotBeforeKey, v1alpha1.ExpiresAtKey}, key) ||
		t.reserve > 0 && key == reserve.FileName || changingField.MatchString(t.Templates[key]))
}

func (t *target) writes(key string) bool {
	_, isTemplate := t.Templates[key]
	return isTemplate || t.renews(key)
}
