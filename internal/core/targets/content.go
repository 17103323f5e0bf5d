package targets

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/render"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/pkg/reserve"
)

// Content is what one target should hold.
type Content struct {
	// Problem is the first template that failed. NoRoom says why the reserve is left out. The other keys are all there.
	Problem, NoRoom *problem.Problem

	target Target
	token  token.Token
	data   map[string][]byte
	// reserveEndsAt is in Unix seconds, and zero without a reserve.
	reserveEndsAt int64
}

// Content renders a token for the target. Fields are the issuer's own, such as APIKey, and ahead is the reserve, if any.
func (t Target) Content(current *Secret, minted token.Token, fields render.Fields, ahead []reserve.Entry) Content {
	scope := render.Scope(minted.Value.Reveal(), minted.NotBefore, minted.ExpiresAt, fields)
	content := Content{target: t, token: minted, data: map[string][]byte{
		t.Spec.Key:            []byte(scope["Token"]),
		v1alpha1.NotBeforeKey: []byte(scope["NotBefore"]),
		v1alpha1.ExpiresAtKey: []byte(scope["ExpiresAt"]),
	}}
	for _, name := range slices.Sorted(maps.Keys(t.Spec.Templates)) {
		rendered, err := render.Render(name, t.Spec.Templates[name], scope)
		if err == nil {
			content.data[name] = append([]byte{}, rendered...) // Never nil, which a patch reads as removal.
		} else if content.Problem == nil {
			content.Problem = problem.New(v1alpha1.ReasonTemplateInvalid, problem.Spec, "template %v; correct it in spec.targets[%d].templates", err, t.Index)
		}
	}
	if len(ahead) > 0 {
		content.addReserve(current, fields, ahead)
	}
	return content
}

// addReserve takes along only the templates that work, and only the fields that those name.
func (c *Content) addReserve(current *Secret, fields render.Fields, ahead []reserve.Entry) {
	stored := reserve.Reserve{Version: reserve.Version, Key: c.target.Spec.Key, Fields: render.Fields{}, Templates: map[string]string{}, Tokens: ahead}
	room := reserve.MaxSize
	if current != nil {
		room -= current.othersSize
	}
	for name, value := range c.data {
		room -= len(value)
		text, isTemplate := c.target.Spec.Templates[name]
		if isTemplate {
			stored.Templates[name] = text
		}
		for field, value := range fields {
			if strings.Contains(text, "."+field) {
				stored.Fields[field] = value
			}
		}
	}
	encoded, err := json.Marshal(stored)
	if err != nil || len(encoded) > room { // The token itself must still be renewed.
		c.NoRoom = problem.New(v1alpha1.ReasonTargetWriteFailed, problem.Spec,
			"Secret %q has no room for a reserve of %d tokens; lower spec.reserve, or make its other keys smaller", c.target.NamespacedName, len(ahead))
		return
	}
	c.data[reserve.FileName], c.reserveEndsAt = encoded, ahead[len(ahead)-1].ExpiresAt.Unix()
}
