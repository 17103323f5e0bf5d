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

// hole matches what is left where a chart put its own, empty, .Token: nothing at all, or a name with no value.
var hole = regexp.MustCompile(strings.Join([]string{
	`\A\s*(""|''|null)?\s*\z`,
	`<no value>|<nil>`,
	`[=:(]\s*(""|''|null\b)`,
	`(?m:(^|[\s?&;])[\w.-]{1,40} ?= *(\r?$|[&;"']\s*$|&))`,
	`: *([,}]|\s*\z|\r?\n[^\s-])`,
	`(?m:Bearer *["']?$)`,
}, "|"))

// emptied reports whether a template looks as if another renderer had been at it first.
func emptied(template string) bool {
	return !hasAction(template) && hole.MatchString(template)
}

func hasAction(template string) bool { return strings.Contains(template, "{{") }

func (e *examination) checkTemplates(resource inventory.Resource) {
	for i, entry := range targets.Entries(resource) {
		e.checkTemplatesOf(resource, &entry, fmt.Sprintf("spec.targets[%d]", i))
	}
}

func (e *examination) checkTemplatesOf(resource inventory.Resource, entry *v1alpha1.Target, entryName string) {
	const (
		format = "Template %q of %s has an empty value and no token, as when Helm has rendered it first"
		fix    = "in a chart, write {{ `{{ .Token }}` }} so that the action reaches the operator"
	)
	// A chart empties every template of an entry. So beside one that still has an action, this may be a constant.
	level := problemIf(!slices.ContainsFunc(slices.Collect(maps.Values(entry.Templates)), hasAction))
	for _, name := range slices.Sorted(maps.Keys(entry.Templates)) {
		if emptied(entry.Templates[name]) {
			e.add(level, Finding{"EmptiedTemplate", resource.String(), fmt.Sprintf(format, name, entryName), fix})
		}
	}
}
