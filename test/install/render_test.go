package install

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"k8s.io/client-go/util/jsonpath"
	"sigs.k8s.io/yaml"

	"github.com/sott-operator/sott-operator/test/testbed"
)

// helmTemplate renders the release "blue" in the namespace "home", and returns all that Helm printed.
func helmTemplate(t *testing.T, values string) (string, error) {
	command := exec.CommandContext(t.Context(), testbed.Tool("helm"),
		"template", "blue", chart, "--namespace=home", "--kube-version=1.36.0", "--values=-")
	command.Dir = testbed.Root()
	command.Stdin = strings.NewReader(values)
	out, err := command.CombinedOutput()
	return string(out), err
}

// A rendering is the chart's objects, by kind.
type rendering map[string][]any

func render(t *testing.T, values string) rendering {
	t.Helper()
	out, err := helmTemplate(t, values)
	if err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	objects := rendering{}
	for document := range strings.SplitSeq(out, "\n---\n") {
		var object map[string]any
		err := yaml.UnmarshalStrict([]byte(document), &object)
		if err != nil {
			t.Fatalf("%v: %s", err, document)
		}
		kind, isObject := object["kind"].(string)
		if isObject {
			objects[kind] = append(objects[kind], object)
		}
	}
	return objects
}

// query returns the values that a JSONPath finds, as a JSON array.
func (r rendering) query(t *testing.T, path string) string {
	t.Helper()
	parser := jsonpath.New("").AllowMissingKeys(true)
	err := parser.Parse(fmt.Sprintf("{.%s}", path))
	if err != nil {
		t.Fatal(err)
	}
	results, err := parser.FindResults(r)
	if err != nil {
		t.Fatal(err)
	}
	found := []any{}
	for _, result := range results[0] {
		found = append(found, result.Interface())
	}
	text, err := json.Marshal(found)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// want checks that a JSONPath finds these items, which are written as in a YAML list but without its brackets.
func (r rendering) want(t *testing.T, path, items string) {
	t.Helper()
	want, err := yaml.YAMLToJSON([]byte("[" + items + "]"))
	if err != nil {
		t.Fatal(err)
	}
	got := r.query(t, path)
	if got != string(want) {
		t.Errorf("%s is %s, want %s", path, got, want)
	}
}
