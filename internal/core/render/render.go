// Package render turns a token into further keys of a target.
//
// The language is the part of text/template whose cost is bounded by the size of
// the template, so that no tenant's template can stall or exhaust the operator.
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
	// maxCalls bounds the functions in one action.
	maxCalls = 32
)

var errTooLarge = errors.New("the value is larger than 64 KiB")

// Fields are the values in a template's scope, by name.
type Fields map[string]string

// Scope returns all that a template sees: a token, its window, and the issuer's own fields, such as APIKey.
func Scope(token string, notBefore, expiresAt time.Time, issuers Fields) Fields {
	scope := Fields{}
	maps.Copy(scope, issuers)
	scope["Token"], scope["NotBefore"], scope["ExpiresAt"] = token, notBefore.UTC().Format(time.RFC3339), expiresAt.UTC().Format(time.RFC3339)
	return scope
}

// Render checks and executes a template. An error starts with the template's
// name and the position, and holds no field's value.
func Render(name, text string, fields Fields) ([]byte, error) {
	if len(text) > maxTemplateSize {
		return nil, fmt.Errorf("%s: the template has %d bytes, and the limit is 8 KiB", position(name, text, maxTemplateSize), len(text))
	}
	parsed, err := template.New(name).Funcs(new(budget).functions()).Parse(text)
	if err != nil {
		return nil, tidy(err)
	}
	if err := check(parsed, text, fields); err != nil {
		return nil, err
	}
	// Executing node by node is what lets an oversized result have a position.
	var out bytes.Buffer
	nodes := parsed.Root.Nodes
	for i, node := range nodes {
		parsed.Root.Nodes = nodes[i : i+1]
		if err := parsed.Execute(&out, fields); err != nil {
			return nil, tidy(err)
		}
		if out.Len() > maxValueSize {
			return nil, fmt.Errorf("%s: %w", position(name, text, int(node.Position())), errTooLarge)
		}
	}
	return out.Bytes(), nil
}

var unknownFunction = regexp.MustCompile(`function "[^"]*" not defined$`)

func tidy(err error) error {
	message := strings.TrimPrefix(err.Error(), "template: ")
	if unknownFunction.MatchString(message) {
		message += "; " + listFunctions()
	}
	return errors.New(message)
}

// position spells a byte offset as text/template does: name, line from 1, column from 0.
func position(name, text string, offset int) string {
	before := text[:offset]
	return fmt.Sprintf("%s:%d:%d", name, 1+strings.Count(before, "\n"), offset-strings.LastIndex(before, "\n")-1)
}
