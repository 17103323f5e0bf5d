package manifest

import (
	"regexp"
	"strconv"
	"strings"
	"sync"

	yaml "go.yaml.in/yaml/v3"
)

// A tree is a document's syntax tree, which has the lines. It is built only for the few documents that need it.
// The values come from the older parser that kubectl uses, which reads some of them differently, such as "yes".
type tree struct {
	once sync.Once
	// root is nil if the document cannot be parsed.
	root *yaml.Node
}

func (d *document) syntax() *yaml.Node {
	d.once.Do(func() {
		text := d.text
		if d.isJSON { // The parser does not know JSON's escape of a slash.
			text = strings.NewReplacer(`\\`, `\\`, `\/`, `/`).Replace(text)
		}
		var node yaml.Node
		if yaml.Unmarshal([]byte(text), &node) == nil && len(node.Content) > 0 {
			d.root = node.Content[0]
		}
	})
	return d.root
}

// Line returns the line of a field, such as spec.targets[0].name. If the manifest leaves the field out, it returns
// that of the nearest one around it. An empty field stands for the object.
func (o *Object) Line(field string) int {
	node := o.document.syntax()
	if node == nil {
		return o.document.line
	}
	_, line := find(node, o.path+field)
	return o.document.line + line - 1
}

// find follows a path from a node as far as it leads, and returns the last node and the line of its key.
func find(node *yaml.Node, path string) (_ *yaml.Node, line int) {
	line = node.Line
	for path != "" {
		child, childLine, rest := step(node, strings.TrimPrefix(path, "."))
		if child == nil {
			break
		}
		node, line, path = child, childLine, rest
	}
	return node, line
}

// step returns the child that a path begins with, its line and the rest of the path. A key may have dots in it, and
// may be written in brackets.
func step(node *yaml.Node, path string) (child *yaml.Node, line int, rest string) {
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	if node.Kind == yaml.SequenceNode {
		digits, rest, _ := strings.Cut(strings.TrimPrefix(path, "["), "]")
		index, err := strconv.Atoi(digits)
		if err != nil || index < 0 || index >= len(node.Content) {
			return nil, 0, ""
		}
		return node.Content[index], node.Content[index].Line, rest
	}
	for i := 0; i+1 < len(node.Content); i += 2 {
		key := node.Content[i]
		for _, spelling := range []string{key.Value, "[" + key.Value + "]"} {
			after, isPrefix := strings.CutPrefix(path, spelling)
			endsThere := after == "" || after[0] == '.' || after[0] == '['
			if isPrefix && endsThere && (child == nil || len(after) < len(rest)) {
				child, line, rest = node.Content[i+1], key.Line, after
			}
		}
	}
	return child, line, rest
}

// findComplexKey returns the line of the first key that is a map or a list, as an unquoted {{ .Token }} is.
// The node may be nil.
func findComplexKey(node *yaml.Node) (line int, found bool) {
	if node == nil {
		return 0, false
	}
	for i, child := range node.Content {
		isKey := node.Kind == yaml.MappingNode && i%2 == 0
		if isKey && (child.Kind == yaml.MappingNode || child.Kind == yaml.SequenceNode) {
			return child.Line, true
		}
		if line, found := findComplexKey(child); found {
			return line, true
		}
	}
	return 0, false
}

// A Duplicate is a field that an object sets again.
type Duplicate struct {
	Field string
	Line  int
}

// Duplicates returns the fields that the object sets more than once. A parser silently keeps the last.
func (o *Object) Duplicates() (found []Duplicate) {
	var walk func(node *yaml.Node, path string)
	walk = func(node *yaml.Node, path string) {
		if node.Kind == yaml.SequenceNode {
			for i, item := range node.Content {
				walk(item, path+"["+strconv.Itoa(i)+"]")
			}
			return
		}
		seen := map[string]bool{}
		for i := 0; i+1 < len(node.Content); i += 2 {
			key := node.Content[i]
			field := strings.TrimPrefix(path+"."+key.Value, ".")
			if seen[key.Value] && key.Value != "<<" {
				found = append(found, Duplicate{Field: field, Line: o.document.line + key.Line - 1})
			}
			seen[key.Value] = true
			walk(node.Content[i+1], field)
		}
	}
	if root := o.document.syntax(); root != nil {
		node, _ := find(root, o.path)
		walk(node, "")
	}
	return found
}

var anchor = regexp.MustCompile(`(^|[\s\[{,:])&[\w-]`)

// sizeOfAliases returns how many bytes the document's aliases add when they are expanded, without expanding them.
// The parser limits only their number.
func (d *document) sizeOfAliases() int64 {
	if !strings.Contains(d.text, "*") || !anchor.MatchString(d.text) || d.syntax() == nil {
		return 0
	}
	sizes := map[*yaml.Node]int64{}
	var sizeOf func(*yaml.Node) int64
	sizeOf = func(node *yaml.Node) int64 {
		if node.Kind == yaml.AliasNode {
			return sizes[node.Alias] // An anchor comes before its aliases.
		}
		size := int64(len(node.Value)) + 1
		for _, child := range node.Content {
			size = min(size+sizeOf(child), 2*MaxSize)
		}
		if node.Anchor != "" {
			sizes[node] = size
		}
		return size
	}
	return max(sizeOf(d.syntax())-int64(len(d.text)), 0)
}
