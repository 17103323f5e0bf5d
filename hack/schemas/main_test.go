package main

import (
	"errors"
	"os"
	"strings"
	"testing"

	"k8s.io/kube-openapi/pkg/validation/spec"
	"k8s.io/kube-openapi/pkg/validation/strfmt"
	"k8s.io/kube-openapi/pkg/validation/validate"
	"sigs.k8s.io/yaml"
)

func TestEachSchemaPassesItsSampleAndRefusesAnUnknownField(t *testing.T) {
	for _, kind := range []string{"sotttoken", "opentoktoken", "tokensource"} {
		schemaText, schemaErr := os.ReadFile("../../config/schemas/" + kind + "_v1alpha1.json")
		sample, sampleErr := os.ReadFile("../../config/samples/" + kind + ".yaml")
		var schema spec.Schema
		if err := errors.Join(schemaErr, sampleErr, schema.UnmarshalJSON(schemaText)); err != nil {
			t.Fatal(err)
		}
		check := func(manifest string) error {
			var object map[string]any // The validator takes untyped values.
			if err := yaml.Unmarshal([]byte(manifest), &object); err != nil {
				t.Fatal(err)
			}
			return validate.AgainstSchema(&schema, object, strfmt.Default)
		}
		_, resource, _ := strings.Cut(string(sample), "\n---\n") // The credentials come first.
		if err := check(resource); err != nil {
			t.Errorf("%s: %v", kind, err)
		}
		mistyped := strings.Replace(resource, "\nspec:\n", "\nspec:\n  validty: 1h\n", 1)
		if err := check(mistyped); err == nil || !strings.Contains(err.Error(), "validty") {
			t.Errorf("%s with an unknown field: %v", kind, err)
		}
	}
}
