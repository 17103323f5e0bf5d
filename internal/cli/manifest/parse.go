package manifest

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"runtime"
	"strconv"
	"strings"

	"golang.org/x/sync/errgroup"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	utiljson "k8s.io/apimachinery/pkg/util/json"
	"sigs.k8s.io/yaml"
)

// An Object is one Kubernetes object of the input.
type Object struct {
	metav1.TypeMeta
	// JSON is the object as kubectl would send it.
	JSON []byte
	// Encrypted is true if SOPS has encrypted some of its values.
	Encrypted bool

	document *document
	// path leads from the document's root to the object. It is empty unless the object is an item of a list.
	path string
}

// A Fault is a part of the input that could not be read.
type Fault struct {
	File string
	Line int
	// IsHelmTemplate is true for a file that Helm has yet to render. Otherwise Cause says what is wrong.
	IsHelmTemplate bool
	Cause          string
}

// A document is one YAML document, or one JSON value.
type document struct {
	*file
	// line is the line of the file at which the text starts.
	line   int
	text   string
	isJSON bool
	tree

	objects []*Object
	fault   *Fault
	// lacksKind is true if something in it has metadata, as an object does, but neither an apiVersion nor a kind.
	lacksKind bool
}

var (
	// separator matches the line between two YAML documents, or after one.
	separator = regexp.MustCompile(`^(---|\.\.\.)[ \t]*(#.*)?\n?$`)
	// helmAction matches an action that only a Helm template has. A target's templates use the same braces.
	helmAction = regexp.MustCompile(
		`\{\{[^}]*?(\.(Values|Release|Chart|Capabilities|Files)\b|\binclude \\?"|\btemplate \\?"[\w-]+\.)`)
	// syntaxError matches those errors of the YAML parser that quote nothing of the input.
	syntaxError = regexp.MustCompile(`^yaml: (?:line (\d+): )?((?:could not|did not|found|mapping|block|exceeded|control|invalid (?:leading|trailing)|document contains) .*)$`) //nolint:lll // One pattern.
)

// parse turns files into objects. It parses their documents on all processors.
func parse(files []file, spent *budget) (*Input, error) {
	var documents []*document
	for i := range files {
		documents = append(documents, split(&files[i])...)
	}
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for _, d := range documents {
		group.Go(func() error { return d.parse(spent) })
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}

	input := &Input{}
	helmTemplates := map[*file]bool{}
	isManifest := map[*file]bool{}
	for _, d := range documents {
		isManifest[d.file] = isManifest[d.file] || len(d.objects) > 0 || d.fault != nil || d.lacksKind
		input.Objects = append(input.Objects, d.objects...)
		if d.lacksKind {
			note := fmt.Sprintf("%s:%d, which has metadata but no apiVersion and kind", d.name, d.line)
			input.Notes = append(input.Notes, note)
		}
		switch {
		case d.fault == nil, helmTemplates[d.file]:
		case d.wasFound && !strings.Contains(d.file.text, "apiVersion"): // It is some other tool's file.
		default:
			helmTemplates[d.file] = d.fault.IsHelmTemplate
			input.Faults = append(input.Faults, *d.fault)
		}
	}
	for i, f := range files {
		if !f.wasFound && !isManifest[&files[i]] {
			input.Notes = append(input.Notes, f.name+", which has no object with an apiVersion and a kind")
		}
	}
	return input, nil
}

// split returns the documents of a file.
func split(f *file) []*document {
	if documents := splitJSON(f); documents != nil {
		return documents
	}
	var documents []*document
	start, startLine := 0, 1
	offset, number := 0, 0
	for line := range strings.Lines(f.text) {
		number++
		if (line[0] == '-' || line[0] == '.') && separator.MatchString(line) {
			documents = append(documents, &document{file: f, line: startLine, text: f.text[start:offset]})
			start = offset + len(line)
			startLine = number + 1
		} else if strings.HasPrefix(line, "--- ") { // The next document begins on this line.
			documents = append(documents, &document{file: f, line: startLine, text: f.text[start:offset]})
			start = offset
			startLine = number
		}
		offset += len(line)
	}
	return append(documents, &document{file: f, line: startLine, text: f.text[start:]})
}

// splitJSON returns the values of a file that holds JSON objects, one after another. It returns nil for any other.
func splitJSON(f *file) (documents []*document) {
	if !strings.HasPrefix(strings.TrimSpace(f.text), "{") {
		return nil
	}
	decoder := json.NewDecoder(strings.NewReader(f.text))
	line := 1
	for {
		start := decoder.InputOffset()
		if err := decoder.Decode(new(json.RawMessage)); errors.Is(err, io.EOF) {
			return documents
		} else if err != nil {
			return nil // It may be YAML in flow style. If not, that parser says where the fault is.
		}
		text := f.text[start:decoder.InputOffset()]
		documents = append(documents, &document{file: f, line: line, text: text, isJSON: true})
		line += strings.Count(text, "\n")
	}
}

// parse sets the document's objects or its fault. It returns an error only if the input is too large.
func (d *document) parse(spent *budget) error {
	if d.isJSON {
		d.collect([]byte(d.text), "")
		return nil
	}
	if err := spent.spend(d.sizeOfAliases()); err != nil {
		return fmt.Errorf("%s: %w", d.name, err)
	}
	raw, err := yaml.YAMLToJSON([]byte(d.text))
	if err == nil {
		d.collect(raw, "")
		return nil
	}
	d.fault = &Fault{File: d.name, Line: d.line, Cause: "a key, an alias or a tag is not valid"}
	if match := syntaxError.FindStringSubmatch(err.Error()); match != nil {
		line, _ := strconv.Atoi(cmp.Or(match[1], "1"))
		d.fault.Line += line - 1
		d.fault.Cause = match[2]
	} else if line, found := findComplexKey(d.syntax()); found {
		d.fault.Line += line - 1
		d.fault.Cause = "a map or a list stands where a key must be"
	}
	if line, found := d.findHelmAction(); found {
		d.fault = &Fault{File: d.name, Line: line, IsHelmTemplate: true}
	}
	return nil
}

// findHelmAction returns the line of the first action in the document that only a Helm template has.
func (d *document) findHelmAction() (line int, found bool) {
	if !strings.Contains(d.text, "{{") {
		return 0, false
	}
	at := helmAction.FindStringIndex(d.text)
	if at == nil {
		return 0, false
	}
	return d.line + strings.Count(d.text[:at[0]], "\n"), true
}

// collect adds the object at a path of the document, or its items if it is a list.
// It skips what has no kind, such as an empty document or a chart's values.
func (d *document) collect(raw []byte, path string) {
	var head struct {
		metav1.TypeMeta `json:",inline"`
		Metadata        json.RawMessage   `json:"metadata"`
		Items           []json.RawMessage `json:"items"`
		SOPS            json.RawMessage   `json:"sops"`
	}
	_ = utiljson.Unmarshal(raw, &head) // A field of another type stays empty.
	if strings.HasSuffix(head.Kind, "List") {
		for i, item := range head.Items {
			d.collect(withKindOfList(item, head.TypeMeta), fmt.Sprintf("%sitems[%d].", path, i))
		}
		return
	}
	if head.Kind != "" || head.APIVersion != "" {
		object := &Object{TypeMeta: head.TypeMeta, JSON: raw, Encrypted: head.SOPS != nil, document: d, path: path}
		d.objects = append(d.objects, object)
	} else if head.Metadata != nil {
		d.lacksKind = true
	}
}

// withKindOfList gives an item of a list such as SottTokenList the list's kind, unless it has one, as kubectl does.
func withKindOfList(item json.RawMessage, list metav1.TypeMeta) []byte {
	var fields map[string]json.RawMessage
	if list.Kind == "List" || json.Unmarshal(item, &fields) != nil || fields == nil || fields["kind"] != nil {
		return item
	}
	// Strings, and what was just decoded, can always be encoded.
	fields["apiVersion"], _ = json.Marshal(list.APIVersion)
	fields["kind"], _ = json.Marshal(strings.TrimSuffix(list.Kind, "List"))
	completed, _ := json.Marshal(fields)
	return completed
}

// File returns the name of the file that the object is in.
func (o *Object) File() string { return o.document.name }

// FindHelmAction returns the line at which the object has an action that Helm has yet to render.
func (o *Object) FindHelmAction() (line int, found bool) {
	if !helmAction.Match(o.JSON) {
		return 0, false // The document may have one in a comment, or in another item of its list.
	}
	return o.document.findHelmAction()
}
