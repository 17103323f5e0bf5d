// Package admission does to a SottToken, an OpenTokToken or a TokenSource what the API server does when one is created:
// it fills in the defaults, and checks the schema and the CEL rules. It has no rules of its own. It runs Kubernetes'
// libraries on the embedded CRDs, so it works with their untyped objects.
package admission

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"sync"

	"k8s.io/apiextensions-apiserver/pkg/apis/apiextensions"
	apiextensionsv1 "k8s.io/apiextensions-apiserver/pkg/apis/apiextensions/v1"
	"k8s.io/apiextensions-apiserver/pkg/apiserver/schema"
	"k8s.io/apiextensions-apiserver/pkg/apiserver/schema/cel"
	"k8s.io/apiextensions-apiserver/pkg/apiserver/schema/defaulting"
	"k8s.io/apiextensions-apiserver/pkg/apiserver/schema/listtype"
	"k8s.io/apiextensions-apiserver/pkg/apiserver/schema/objectmeta"
	"k8s.io/apiextensions-apiserver/pkg/apiserver/schema/pruning"
	"k8s.io/apiextensions-apiserver/pkg/apiserver/validation"
	apivalidation "k8s.io/apimachinery/pkg/api/validation"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	utiljson "k8s.io/apimachinery/pkg/util/json"
	"k8s.io/apimachinery/pkg/util/validation/field"
	celconfig "k8s.io/apiserver/pkg/apis/cel"

	"github.com/sott-operator/sott-operator/config/crd"
)

// maxSize is the largest object that etcd stores by default.
const maxSize = 3 << 19

// A Kind admits the objects of one CRD. It is safe for concurrent use.
type Kind struct {
	structural *schema.Structural
	schema     validation.SchemaValidator
	// rules compiles the CEL rules when it is first called.
	rules func() *cel.Validator
}

// Kinds returns the kind of each embedded CRD, by its name.
var Kinds = sync.OnceValues(func() (map[string]*Kind, error) {
	definitions, err := crd.All()
	if err != nil {
		return nil, err
	}
	kinds := map[string]*Kind{}
	for _, definition := range definitions {
		kinds[definition.Spec.Names.Kind], err = newKind(definition.Spec.Versions[0].Schema.OpenAPIV3Schema)
		if err != nil {
			return nil, fmt.Errorf("loading the CRD %s: %w", definition.Name, err)
		}
	}
	return kinds, nil
})

func newKind(external *apiextensionsv1.JSONSchemaProps) (*Kind, error) {
	props := &apiextensions.JSONSchemaProps{}
	err := apiextensionsv1.Convert_v1_JSONSchemaProps_To_apiextensions_JSONSchemaProps(external, props, nil)
	if err != nil {
		return nil, err
	}
	k := &Kind{}
	if k.structural, err = schema.NewStructural(props); err != nil {
		return nil, err
	}
	k.rules = sync.OnceValue(func() *cel.Validator {
		return cel.NewValidator(k.structural, true, celconfig.PerCallLimit)
	})
	k.schema, _, err = validation.NewSchemaValidator(props)
	return k, err
}

// Admit takes an object as JSON, and returns it as it would be stored, or else why it would be refused.
// The namespace is for an object that names none.
func (k *Kind) Admit(ctx context.Context, raw []byte, namespace string) ([]byte, field.ErrorList) {
	if len(raw) > maxSize {
		return nil, field.ErrorList{field.TooLong(field.NewPath("spec"), "", maxSize)}
	}
	var object map[string]any
	if err := utiljson.Unmarshal(raw, &object); err != nil {
		return nil, field.ErrorList{field.InternalError(field.NewPath("spec"), err)}
	}
	errs := admitMetadata(object, namespace)
	options := schema.UnknownFieldPathOptions{TrackUnknownFieldPaths: true}
	errs = append(errs, unknownFields(pruning.PruneWithOptions(object, k.structural, true, options))...)
	delete(object, "status") // Only the subresource can set it.
	defaulting.PruneNonNullableNullsWithoutDefaults(object, k.structural)
	defaulting.Default(object, k.structural)

	schemaErrs := validation.ValidateCustomResource(nil, object, k.schema)
	errs = slices.Concat(errs, schemaErrs, listtype.ValidateListSetsAndMaps(nil, k.structural, object))
	if len(schemaErrs) == 0 { // The rules rely on the schema.
		ruleErrs, _ := k.rules().Validate(ctx, nil, k.structural, object, nil, celconfig.RuntimeCELCostBudget)
		errs = append(errs, ruleErrs...)
	}
	if len(errs) > 0 {
		return nil, errs
	}
	admitted, _ := json.Marshal(object) // It was decoded from JSON, so this cannot fail.
	return admitted, nil
}

// admitMetadata checks an object's metadata, and completes it with the namespace.
func admitMetadata(object map[string]any, namespace string) field.ErrorList {
	path := field.NewPath("metadata")
	options := objectmeta.ObjectMetaOptions{ReturnUnknownFieldPaths: true}
	meta, _, unknown, err := objectmeta.GetObjectMetaWithOptions(object, options)
	if err != nil {
		return field.ErrorList{field.TypeInvalid(path, nil, err.Error()+"; put a number or a boolean in quotes")}
	}
	if meta == nil {
		meta = &metav1.ObjectMeta{}
	}
	if meta.Namespace == "" {
		meta.Namespace = namespace
	}
	if meta.Name == "" && meta.GenerateName != "" {
		meta.Name = meta.GenerateName + "xxxxx" // The API server appends five random characters.
	}
	errs := apivalidation.ValidateObjectMeta(meta, true, apivalidation.NameIsDNSSubdomain, path)
	if err := objectmeta.SetObjectMeta(object, meta); err != nil {
		errs = append(errs, field.InternalError(path, err))
	}
	return append(errs, unknownFields(unknown)...)
}

func unknownFields(paths []string) (errs field.ErrorList) {
	for _, path := range paths {
		const advice = "unknown field; check its spelling and its indentation"
		errs = append(errs, field.Forbidden(field.NewPath(path), advice))
	}
	return errs
}
