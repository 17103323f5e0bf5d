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

// maxWork limits the total bytes of the arguments and results of all function calls in one template. A limit on the
// output would not be enough, because trim and default can discard a value that was costly to make.
const maxWork = 2 * maxCalls * maxValueSize

var errTooMuchWork = errors.New("the functions handle more than 4 MiB in all")

// A value is an argument that text/template passes to a function: a string, a number or a boolean.
type value = any

// A budget counts the bytes that the functions have handled in one rendering, towards maxWork.
type budget struct{ spent int }

// functions returns the functions that a template may call. Except for toJSON and shellQuote, they work as in Helm.
func (b *budget) functions() template.FuncMap {
	// These three wrap a function of one string, one value or several values, so that its calls are charged to b.
	ofString := func(f func(string) string) func(string) (string, error) {
		return func(s string) (string, error) { return b.call(func() string { return f(s) }, s) }
	}
	ofValue := func(f func(value) string) func(value) (string, error) {
		return func(v value) (string, error) { return b.call(func() string { return f(v) }, v) }
	}
	ofValues := func(f func(...value) string) func(...value) (string, error) {
		return func(values ...value) (string, error) {
			return b.call(func() string { return f(values...) }, values...)
		}
	}
	toJSON := ofValue(func(v value) string {
		encoded, _ := json.Marshal(v) // As in Helm, a value that cannot be encoded gives the empty string.
		return string(encoded)
	})
	return template.FuncMap{
		"toJSON":     toJSON,
		"toJson":     toJSON,
		"urlquery":   ofString(url.QueryEscape),
		"b64enc":     ofString(func(s string) string { return base64.StdEncoding.EncodeToString([]byte(s)) }),
		"shellQuote": ofString(func(s string) string { return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'" }),
		"trim":       ofString(strings.TrimSpace),
		"toString":   ofValue(func(v value) string { return fmt.Sprint(v) }),
		"quote":      ofValues(formatAndJoin("%q")),
		"squote":     ofValues(formatAndJoin("'%s'")),
		"js":         ofValues(template.JSEscaper),
		"html":       ofValues(template.HTMLEscaper),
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

// formatAndJoin returns a function that formats each of its arguments, and joins the results with spaces.
func formatAndJoin(format string) func(...value) string {
	return func(values ...value) string {
		parts := make([]string, len(values))
		for i, v := range values {
			parts[i] = fmt.Sprintf(format, fmt.Sprint(v))
		}
		return strings.Join(parts, " ")
	}
}

// call runs f, and charges the size of its arguments and of its result to the budget.
// It fails if either is larger than maxValueSize, or if the budget is used up.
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
	b.spent += size + len(result)
	if b.spent > maxWork {
		return "", errTooMuchWork
	}
	return result, nil
}
