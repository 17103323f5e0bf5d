package render

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"
	"text/template"
)

// maxWork bounds all that a template's functions take and give. The output alone
// would not, since trim and default can throw away what was costly to make.
const maxWork = 2 * maxCalls * maxValueSize

var errTooMuchWork = errors.New("the functions handle more than 4 MiB in all")

// A value is what text/template passes: a string, a number or a boolean.
type value = any

// A budget counts the work of one rendering.
type budget struct{ spent int }

// functions are toJSON and shellQuote, and others that work as in Helm.
func (b *budget) functions() template.FuncMap {
	text := func(f func(string) string) func(string) (string, error) {
		return func(s string) (string, error) { return b.call(func() string { return f(s) }, s) }
	}
	one := func(f func(value) string) func(value) (string, error) {
		return func(v value) (string, error) { return b.call(func() string { return f(v) }, v) }
	}
	many := func(f func(...value) string) func(...value) (string, error) {
		return func(values ...value) (string, error) { return b.call(func() string { return f(values...) }, values...) }
	}
	toJSON := one(func(v value) string {
		encoded, _ := json.Marshal(v) // As in Helm, what cannot be encoded is left out.
		return string(encoded)
	})
	return template.FuncMap{
		"toJSON": toJSON, "toJson": toJSON,
		"urlquery":   text(url.QueryEscape),
		"b64enc":     text(func(s string) string { return base64.StdEncoding.EncodeToString([]byte(s)) }),
		"shellQuote": text(func(s string) string { return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'" }),
		"trim":       text(strings.TrimSpace),
		"toString":   one(func(v value) string { return fmt.Sprint(v) }),
		"quote":      many(joined("%q")),
		"squote":     many(joined("'%s'")),
		"js":         many(template.JSEscaper),
		"html":       many(template.HTMLEscaper),
		"default": func(fallback value, given ...value) value {
			if len(given) > 0 {
				if set, _ := template.IsTrue(given[0]); set {
					return given[0]
				}
			}
			return fallback
		},
	}
}

var functionNames = slices.Sorted(maps.Keys(new(budget).functions()))

func listFunctions() string { return "the functions are " + strings.Join(functionNames, ", ") }

func joined(format string) func(...value) string {
	return func(values ...value) string {
		parts := make([]string, len(values))
		for i, v := range values {
			parts[i] = fmt.Sprintf(format, fmt.Sprint(v))
		}
		return strings.Join(parts, " ")
	}
}

func (b *budget) call(f func() string, arguments ...value) (string, error) {
	size := 0
	for _, argument := range arguments {
		s, _ := argument.(string)
		size += len(s)
	}
	if size > maxValueSize {
		return "", errTooLarge
	}
	result := f()
	if len(result) > maxValueSize {
		return "", errTooLarge
	}
	if b.spent += size + len(result); b.spent > maxWork {
		return "", errTooMuchWork
	}
	return result, nil
}
