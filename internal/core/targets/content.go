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

// Content is the data that one target should have. A problem leaves out only the keys that it concerns.
type Content struct {
	// TemplateProblems describe the templates that failed to render, in the order of their names.
	TemplateProblems []*problem.Problem
	// ReserveProblem says that the reserve is left out because it does not fit into the Secret, or is nil.
	ReserveProblem *problem.Problem
	// Source is noted in the record. The caller sets it if the token comes from a source.
	Source Source

	target Target
	token  token.Token
	data   map[string][]byte
	// reserveEndsAt is when the reserve's last token ends, in Unix seconds. It is zero without a reserve.
	reserveEndsAt int64
}

// Files returns the data as text, by key.
func (c Content) Files() map[string]string {
	files := map[string]string{}
	for name, value := range c.data {
		files[name] = string(value)
	}
	return files
}

// Size returns the number of bytes of the data, and of the annotations that go with it.
func (c Content) Size() (size int) {
	for _, value := range c.data {
		size += len(value)
	}
	for key, value := range c.target.Spec.Annotations {
		size += len(key) + len(value)
	}
	return size
}

// Content returns the target's data for a token: the token, its window, the rendered templates and the reserve.
// The fields are those that the issuer offers to templates, such as APIKey. The current Secret is nil if there is none
// yet, and reserveTokens is empty if the resource has no reserve.
func (t Target) Content(
	current *Secret, minted token.Token, fields render.Fields, reserveTokens []reserve.Entry,
) Content {
	scope := render.Scope(minted.Value.Reveal(), minted.NotBefore, minted.ExpiresAt, fields)
	content := Content{target: t, token: minted, data: map[string][]byte{
		t.Spec.Key:            []byte(scope["Token"]),
		v1alpha1.NotBeforeKey: []byte(scope["NotBefore"]),
		v1alpha1.ExpiresAtKey: []byte(scope["ExpiresAt"]),
	}}
	for _, name := range slices.Sorted(maps.Keys(t.Spec.Templates)) {
		rendered, err := render.Render(name, t.Spec.Templates[name], scope)
		if err == nil {
			// An empty result must not be nil, because nil in a merge patch removes the key.
			content.data[name] = append([]byte{}, rendered...)
		} else {
			failure := problem.New(v1alpha1.ReasonTemplateInvalid, problem.Spec,
				"template %v; correct it in spec.targets[%d].templates", err, t.Index)
			content.TemplateProblems = append(content.TemplateProblems, failure.At(t.field()+".templates."+name))
		}
	}
	if len(reserveTokens) > 0 {
		content.addReserve(current, fields, reserveTokens)
	}
	return content
}

// addReserve adds the reserve's key to the data. The agent renders templates for each token of the reserve, so the
// reserve includes the templates that rendered without an error, and those fields that they mention.
func (c *Content) addReserve(current *Secret, fields render.Fields, tokens []reserve.Entry) {
	stored := reserve.Reserve{
		Version:   reserve.Version,
		Key:       c.target.Spec.Key,
		Fields:    render.Fields{},
		Templates: map[string]string{},
		Tokens:    tokens,
	}
	freeBytes := reserve.MaxSize
	if current != nil {
		freeBytes -= current.otherDataSize
	}
	for name, value := range c.data {
		freeBytes -= len(value)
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
	if err != nil || len(encoded) > freeBytes {
		// Only the reserve is left out, so that the token itself is still renewed.
		c.ReserveProblem = problem.New(v1alpha1.ReasonTargetWriteFailed, problem.Spec,
			"Secret %q has no room for a reserve of %d tokens; lower spec.reserve, or make its other keys smaller",
			c.target.NamespacedName, len(tokens)).At("spec.reserve")
		return
	}
	c.data[reserve.FileName] = encoded
	c.reserveEndsAt = tokens[len(tokens)-1].ExpiresAt.Unix()
}
