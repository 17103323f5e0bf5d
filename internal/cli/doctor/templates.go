package doctor

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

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
	return !strings.Contains(template, "{{") && hole.MatchString(template)
}

func (e *examination) checkTemplates(patient Patient) {
	for i, entry := range targets.Entries(patient) {
		for _, name := range slices.Sorted(maps.Keys(entry.Templates)) {
			if emptied(entry.Templates[name]) {
				e.find("EmptiedTemplate", patient.String(),
					fmt.Sprintf("Template %q of spec.targets[%d] has an empty value and no token, as when Helm has rendered it first", name, i),
					"in a chart, write {{ `{{ .Token }}` }} so that the action reaches the operator")
			}
		}
	}
}
