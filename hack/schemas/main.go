// Command schemas writes a JSON schema for each CRD to a folder, for editors and kubeconform. `make generate` runs it.
package main

import (
	"encoding/json"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strconv"

	apiextensionsv1 "k8s.io/apiextensions-apiserver/pkg/apis/apiextensions/v1"

	"github.com/sott-operator/sott-operator/config/crd"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: schemas FOLDER")
	}
	definitions, err := crd.All()
	if err != nil {
		log.Fatal(err)
	}
	for _, definition := range definitions {
		if err := write(os.Args[1], definition.Spec); err != nil {
			log.Fatal(err)
		}
	}
}

func write(folder string, spec apiextensionsv1.CustomResourceDefinitionSpec) error {
	version := spec.Versions[0]
	schema := strict(*version.Schema.OpenAPIV3Schema)
	schema.Schema = "http://json-schema.org/draft-07/schema#"
	schema.Required = append([]string{"apiVersion", "kind", "metadata"}, schema.Required...)
	schema.Properties["apiVersion"] = constant(spec.Group + "/" + version.Name)
	schema.Properties["kind"] = constant(spec.Names.Kind)
	schema.Properties["metadata"] = apiextensionsv1.JSONSchemaProps{Type: "object"}
	text, err := json.MarshalIndent(schema, "", "  ")
	if err != nil {
		return err
	}
	path := filepath.Join(folder, fmt.Sprintf("%s_%s.json", spec.Names.Singular, version.Name))
	return os.WriteFile(path, append(text, '\n'), 0o644)
}

// strict returns a schema that refuses unknown fields, as kubectl does. It drops the CEL rules, which only Kubernetes
// can evaluate.
func strict(schema apiextensionsv1.JSONSchemaProps) apiextensionsv1.JSONSchemaProps {
	schema.XValidations = nil
	for name, property := range schema.Properties {
		schema.Properties[name] = strict(property)
	}
	if schema.Items != nil {
		schema.Items.Schema = new(strict(*schema.Items.Schema))
	}
	switch {
	case schema.AdditionalProperties != nil:
		schema.AdditionalProperties.Schema = new(strict(*schema.AdditionalProperties.Schema))
	case schema.Type == "object":
		schema.AdditionalProperties = &apiextensionsv1.JSONSchemaPropsOrBool{Allows: false}
	}
	return schema
}

func constant(value string) apiextensionsv1.JSONSchemaProps {
	return apiextensionsv1.JSONSchemaProps{
		Type: "string",
		Enum: []apiextensionsv1.JSON{{Raw: []byte(strconv.Quote(value))}},
	}
}
