package doctor

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
	"github.com/sott-operator/sott-operator/internal/core/targets"
)

// emptyValue matches what is left of a template after Helm has rendered it. Helm uses the same syntax as the operator,
// and has no value for {{ .Token }}, so it replaces that action with nothing.
var emptyValue = regexp.MustCompile(strings.Join([]string{
	`\A\s*(""|''|null)?\s*\z`,                              // Nothing, or only an empty value.
	`<no value>|<nil>`,                                     // What Go templates print for a missing value.
	`[=:(]\s*(""|''|null\b)`,                               // SOTT="" or "sott": null.
	`(?m:(^|[\s?&;])[\w.-]{1,40} ?= *(\r?$|[&;"']\s*$|&))`, // SOTT= in an env file or a query.
	`: *([,}]|\s*\z|\r?\n[^\s-])`,                          // A JSON or YAML key with no value.
	`(?m:Bearer *["']?$)`,                                  // An Authorization header with no token.
}, "|"))

// looksEmptied reports whether a template looks as if another program, such as Helm, had already rendered it.
func looksEmptied(template string) bool {
	return !hasAction(template) && emptyValue.MatchString(template)
}

// hasAction reports whether a template has an action, which is text/template's term for a part between {{ and }}.
func hasAction(template string) bool { return strings.Contains(template, "{{") }

func (e *examination) checkTemplates(resource inventory.Resource) {
	for i, entry := range targets.Entries(resource) {
		e.checkTemplatesOf(resource, &entry, targetField(i))
	}
}

// checkTemplatesOf reports the emptied templates of one entry of spec.targets. entryName names it in the finding.
func (e *examination) checkTemplatesOf(resource inventory.Resource, entry *v1alpha1.Target, entryName string) {
	const (
		format = "Template %q of %s has an empty value and no token, as when Helm has rendered it first"
		fix    = "in a chart, write {{ `{{ .Token }}` }} so that the action reaches the operator"
	)
	// Helm would have removed the actions from all templates of the entry. If one still has an action, a template with
	// an empty value may be meant as a constant, so it is only a warning.
	anyHasAction := slices.ContainsFunc(slices.Collect(maps.Values(entry.Templates)), hasAction)
	level := problemIf(!anyHasAction)
	for _, name := range slices.Sorted(maps.Keys(entry.Templates)) {
		if looksEmptied(entry.Templates[name]) {
			field := ""
			if strings.HasPrefix(entryName, "spec.") {
				field = entryName + ".templates." + name
			}
			cause := fmt.Sprintf(format, name, entryName)
			e.addFinding(level, findingAbout(resource, field, "EmptiedTemplate", cause, fix))
		}
	}
}
