package targets

import (
	"maps"
	"slices"
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/render"
	"github.com/sott-operator/sott-operator/internal/core/token"
)

// Content is what one target should hold.
type Content struct {
	// Problem is the first template that failed. The other keys are all there.
	Problem *problem.Problem

	target Target
	token  token.Token
	data   map[string][]byte
}

// Content renders a token for the target. Fields are the issuer's own, such as APIKey.
func (t Target) Content(minted token.Token, fields render.Fields) Content {
	value := minted.Value.Reveal()
	notBefore, expiresAt := minted.NotBefore.UTC().Format(time.RFC3339), minted.ExpiresAt.UTC().Format(time.RFC3339)
	content := Content{target: t, token: minted, data: map[string][]byte{
		t.Spec.Key:            []byte(value),
		v1alpha1.NotBeforeKey: []byte(notBefore),
		v1alpha1.ExpiresAtKey: []byte(expiresAt),
	}}
	scope := render.Fields{"Token": value, "NotBefore": notBefore, "ExpiresAt": expiresAt}
	maps.Copy(scope, fields)
	for _, name := range slices.Sorted(maps.Keys(t.Spec.Templates)) {
		rendered, err := render.Render(name, t.Spec.Templates[name], scope)
		if err == nil {
			content.data[name] = append([]byte{}, rendered...) // Never nil, which a patch reads as removal.
		} else if content.Problem == nil {
			content.Problem = problem.New(v1alpha1.ReasonTemplateInvalid, problem.Spec, "template %v; correct it in spec.targets[%d].templates", err, t.Index)
		}
	}
	return content
}
