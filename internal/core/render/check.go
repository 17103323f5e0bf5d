package render

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"text/template"
	"text/template/parse"
)

// onlyPipelines is the start of the message for a construct that is not allowed.
const onlyPipelines = "only fields, literals, pipes and functions are allowed, not "

// defineAction finds {{define}} in a template's text. The parser leaves no node for it in the template's own tree.
var defineAction = regexp.MustCompile(`\{\{-?\s*define\b`)

// A checker walks a parsed template and refuses every construct that is not explicitly allowed.
type checker struct {
	name, text string
	fields     Fields
	// calls counts the function calls in the action that is being checked.
	calls int
}

// check returns an error for the first construct, field or function that a template may not use.
func check(parsed *template.Template, text string, fields Fields) error {
	c := checker{name: parsed.Name(), text: text, fields: fields}
	if at := defineAction.FindStringIndex(text); at != nil {
		return c.refuse(parse.Pos(at[0]), onlyPipelines+"define")
	}
	return checkNodes(&c, parsed.Root.Nodes)
}

func checkNodes[N parse.Node](c *checker, nodes []N) error {
	for _, node := range nodes {
		if err := c.checkNode(node); err != nil {
			return err
		}
	}
	return nil
}

func (c *checker) checkNode(node parse.Node) error {
	switch n := node.(type) {
	case *parse.TextNode, *parse.StringNode, *parse.NumberNode, *parse.BoolNode:
		return nil
	case *parse.ActionNode:
		c.calls = 0
		return c.checkNode(n.Pipe)
	case *parse.PipeNode:
		if len(n.Decl) > 0 {
			return c.refuse(n.Pos, onlyPipelines+"variables")
		}
		return checkNodes(c, n.Cmds)
	case *parse.CommandNode:
		return checkNodes(c, n.Args)
	case *parse.FieldNode:
		if _, known := c.fields[n.Ident[0]]; !known || len(n.Ident) > 1 {
			names := strings.Join(slices.Sorted(maps.Keys(c.fields)), ", .")
			return c.refuse(n.Pos, fmt.Sprintf("there is no field %s; the fields are .%s", n, names))
		}
		return nil
	case *parse.IdentifierNode:
		if !slices.Contains(functionNames, n.Ident) {
			return c.refuse(n.Pos, fmt.Sprintf("%s is not allowed; %s", n, listFunctions()))
		}
		c.calls++
		if c.calls > maxCalls {
			return c.refuse(n.Pos, fmt.Sprintf("one action calls more than %d functions", maxCalls))
		}
		return nil
	}
	firstWord := strings.Fields(strings.Trim(node.String(), "{}"))[0] // For example "range" or "if".
	return c.refuse(node.Position(), onlyPipelines+firstWord)
}

// refuse returns an error that starts with the template's name and the position.
func (c *checker) refuse(at parse.Pos, why string) error {
	return fmt.Errorf("%s: %s", position(c.name, c.text, int(at)), why)
}
