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

const onlyPipelines = "only fields, literals, pipes and functions are allowed, not "

// define leaves no node in the tree that it is written in.
var define = regexp.MustCompile(`\{\{-?\s*define\b`)

// A checker walks a parsed template and refuses all that it does not know.
type checker struct {
	name, text string
	fields     Fields
	calls      int // In the present action.
}

func check(parsed *template.Template, text string, fields Fields) error {
	c := checker{name: parsed.Name(), text: text, fields: fields}
	if at := define.FindStringIndex(text); at != nil {
		return c.refuse(parse.Pos(at[0]), onlyPipelines+"define")
	}
	return each(&c, parsed.Root.Nodes)
}

func each[N parse.Node](c *checker, nodes []N) error {
	for _, node := range nodes {
		if err := c.node(node); err != nil {
			return err
		}
	}
	return nil
}

func (c *checker) node(node parse.Node) error {
	switch n := node.(type) {
	case *parse.TextNode, *parse.StringNode, *parse.NumberNode, *parse.BoolNode:
		return nil
	case *parse.ActionNode:
		c.calls = 0
		return c.node(n.Pipe)
	case *parse.PipeNode:
		if len(n.Decl) > 0 {
			return c.refuse(n.Pos, onlyPipelines+"variables")
		}
		return each(c, n.Cmds)
	case *parse.CommandNode:
		return each(c, n.Args)
	case *parse.FieldNode:
		if _, known := c.fields[n.Ident[0]]; !known || len(n.Ident) > 1 {
			return c.refuse(n.Pos, fmt.Sprintf("there is no field %s; the fields are .%s", n, strings.Join(slices.Sorted(maps.Keys(c.fields)), ", .")))
		}
		return nil
	case *parse.IdentifierNode:
		if !slices.Contains(functionNames, n.Ident) {
			return c.refuse(n.Pos, fmt.Sprintf("%s is not allowed; %s", n, listFunctions()))
		}
		if c.calls++; c.calls > maxCalls {
			return c.refuse(n.Pos, fmt.Sprintf("one action calls more than %d functions", maxCalls))
		}
		return nil
	}
	return c.refuse(node.Position(), onlyPipelines+strings.Fields(strings.Trim(node.String(), "{}"))[0])
}

func (c *checker) refuse(at parse.Pos, why string) error {
	return fmt.Errorf("%s: %s", position(c.name, c.text, int(at)), why)
}
