package main

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strings"

	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"sigs.k8s.io/yaml"
)

// keyLine captures a key and its indentation, which is two spaces a level.
var keyLine = regexp.MustCompile(`^((?:  )*)(\w+):`)

// tables returns the Markdown reference for a values file. It has a table for each "## " heading, and a row for each
// key that has a comment directly above it. It fails if a value is not covered by any row.
func tables(values string) (string, error) {
	var defaults map[string]any
	err := yaml.Unmarshal([]byte(values), &defaults)
	if err != nil {
		return "", err
	}
	var out strings.Builder
	var comment, path []string
	described := map[string]bool{}
	for line := range strings.Lines(values) {
		text := strings.TrimSpace(line)
		key := keyLine.FindStringSubmatch(line)
		switch {
		case strings.HasPrefix(text, "## "):
			fmt.Fprintf(&out, "\n#%s\n\n| Value | Default | Meaning |\n|---|---|---|\n", text)
		case strings.HasPrefix(text, "# "):
			comment = append(comment, strings.TrimPrefix(text, "# "))
			continue
		case key != nil:
			depth := min(len(key[1])/2, len(path))
			path = append(path[:depth], key[2])
			if len(comment) > 0 {
				name := strings.Join(path, ".")
				described[name] = true
				fmt.Fprintf(&out, "| `%s` | %s | %s |\n", name, defaultOf(defaults, path), strings.Join(comment, " "))
			}
		}
		comment = nil
	}
	return out.String(), checkDescribed("", defaults, described)
}

// defaultOf returns the table's cell for a value's default.
func defaultOf(defaults map[string]any, path []string) string {
	value, _, _ := unstructured.NestedFieldNoCopy(defaults, path...)
	if value == nil {
		return "unset"
	}
	text, _ := json.Marshal(value) // This cannot fail, because the value was decoded from JSON.
	return "`" + string(text) + "`"
}

// checkDescribed returns an error unless every value has a description. A map may have one description as a whole, or
// one for each of its keys.
func checkDescribed(prefix string, values map[string]any, described map[string]bool) error {
	for key, value := range values {
		name := prefix + key
		if described[name] {
			continue
		}
		nested, _ := value.(map[string]any)
		if len(nested) == 0 {
			return fmt.Errorf("%s has no description; write a comment directly above it", name)
		}
		err := checkDescribed(name+".", nested, described)
		if err != nil {
			return err
		}
	}
	return nil
}
