// Package render executes the templates in spec.targets, which put a token into further keys of a target. The operator
// calls it through package targets, and the agent calls it for the tokens of a reserve.
//
// Templates are written in a subset of text/template without loops, conditions or variables, and the size of their
// values is limited. So no user's template can stall the operator or exhaust its memory.
package render

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"strings"
	"text/template"
	"time"
)

const (
	maxTemplateSize = 8 << 10
	maxValueSize    = 64 << 10
	// maxCalls limits the function calls in one action, which is one pair of double braces.
	maxCalls = 32
)

var errTooLarge = errors.New("the value is larger than 64 KiB")

// Fields are the values in a template's scope, by name.
type Fields map[string]string

// Scope returns the fields that a template can use: the token, its window, and the issuer's fields, such as APIKey.
func Scope(token string, notBefore, expiresAt time.Time, issuerFields Fields) Fields {
	scope := Fields{}
	maps.Copy(scope, issuerFields)
	scope["Token"] = token
	scope["NotBefore"] = notBefore.UTC().Format(time.RFC3339)
	scope["ExpiresAt"] = expiresAt.UTC().Format(time.RFC3339)
	return scope
}

// Render checks and executes a template. An error starts with the template's
// name and the position, and never contains a field's value.
func Render(name, text string, fields Fields) ([]byte, error) {
	if len(text) > maxTemplateSize {
		return nil, fmt.Errorf("%s: the template has %d bytes, and the limit is 8 KiB",
			position(name, text, maxTemplateSize), len(text))
	}
	parsed, err := template.New(name).Funcs(new(budget).functions()).Parse(text)
	if err != nil {
		return nil, rewordError(err)
	}
	if err := check(parsed, text, fields); err != nil {
		return nil, err
	}
	// The template is executed one node at a time, so that the error for too large a result can give a position.
	var out bytes.Buffer
	nodes := parsed.Root.Nodes
	for i, node := range nodes {
		parsed.Root.Nodes = nodes[i : i+1]
		if err := parsed.Execute(&out, fields); err != nil {
			return nil, rewordError(err)
		}
		if out.Len() > maxValueSize {
			return nil, fmt.Errorf("%s: %w", position(name, text, int(node.Position())), errTooLarge)
		}
	}
	return out.Bytes(), nil
}

var unknownFunction = regexp.MustCompile(`function "[^"]*" not defined$`)

// rewordError removes text/template's prefix from an error. For an unknown function, it lists the known ones.
func rewordError(err error) error {
	message := strings.TrimPrefix(err.Error(), "template: ")
	if unknownFunction.MatchString(message) {
		message += "; " + listFunctions()
	}
	return errors.New(message)
}

// position formats a byte offset as text/template does, as name:line:column. Lines count from 1, and columns from 0.
func position(name, text string, offset int) string {
	before := text[:offset]
	line := 1 + strings.Count(before, "\n")
	column := offset - strings.LastIndex(before, "\n") - 1
	return fmt.Sprintf("%s:%d:%d", name, line, column)
}
