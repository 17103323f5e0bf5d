// Package validate implements `sott validate`. It has package admission check the project's own kinds, puts the
// objects into a [doctor.Set] for doctor's checks, and says where in the files each finding is.
// It opens no connection.
package validate

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sync/errgroup"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	utiljson "k8s.io/apimachinery/pkg/util/json"
	"k8s.io/apimachinery/pkg/util/validation/field"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/admission"
	"github.com/sott-operator/sott-operator/internal/cli/doctor"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
	"github.com/sott-operator/sott-operator/internal/cli/manifest"
	"github.com/sott-operator/sott-operator/internal/core/problem"
)

// A Result is doctor's report about manifests.
type Result struct {
	doctor.Report
	// Rendered has the files of each target, if they were asked for.
	Rendered []doctor.RenderedTarget `json:"rendered,omitempty"`
}

// Options are the settings of [Run].
type Options struct {
	// Namespace is that of the objects that name none.
	Namespace string
	// Render asks for [Result.Rendered].
	Render bool
}

// An entry is one object of the input, and what became of it.
type entry struct {
	*manifest.Object
	// isOurs is true if it is, or is meant to be, of one of the project's kinds.
	isOurs bool
	// decoded is nil if the object was refused, or is of a kind that no check looks at.
	decoded  client.Object
	problems []doctor.Finding
	// unchecked is a note on why the object was left out, or is empty.
	unchecked string
}

// Run checks the objects of an input.
func Run(ctx context.Context, input *manifest.Input, options Options) (Result, error) {
	kinds, err := admission.Kinds()
	if err != nil {
		return Result{}, err
	}
	entries := make([]entry, len(input.Objects))
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i, object := range input.Objects {
		entries[i].Object = object
		group.Go(func() error {
			entries[i].decode(ctx, kinds[object.Kind], options.Namespace)
			return nil
		})
	}
	_ = group.Wait() // No function returns an error.

	var objects []client.Object
	var problems []doctor.Finding
	unchecked := input.Notes
	for _, fault := range input.Faults {
		problems = append(problems, faultFinding(fault))
	}
	for i, e := range entries {
		for _, finding := range e.problems {
			finding.UID = types.UID(strconv.Itoa(i))
			problems = append(problems, finding)
		}
		if e.unchecked != "" {
			unchecked = append(unchecked, fmt.Sprintf("%s:%d, %s", e.File(), e.Line(""), e.unchecked))
		}
		if e.decoded != nil {
			e.decoded.SetUID(types.UID(strconv.Itoa(i))) // A finding names its object by this.
			objects = append(objects, e.decoded)
		}
	}

	var result Result
	result.Report, result.Rendered = doctor.ExamineSet(doctor.NewSet(objects), options.Render)
	locate(result.Findings, entries)
	locate(result.Warnings, entries)
	result.Findings = nameHelmTemplates(append(result.Findings, problems...), entries)
	for _, text := range unchecked {
		result.Unchecked = append(result.Unchecked, inventory.Note{Text: text})
	}
	for _, findings := range [][]doctor.Finding{result.Findings, result.Warnings} {
		slices.SortStableFunc(findings, func(a, b doctor.Finding) int {
			return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line), cmp.Compare(a.Problem, b.Problem))
		})
	}
	return result, nil
}

// locate fills in the file and the line of doctor's findings.
func locate(findings []doctor.Finding, entries []entry) {
	for i := range findings {
		if index, err := strconv.Atoi(string(findings[i].UID)); err == nil {
			findings[i].File = entries[index].File()
			findings[i].Line = entries[index].Line(findings[i].Field)
		}
	}
}

// nameHelmTemplates replaces the findings about the spec of an object that Helm has yet to render by one that says so.
func nameHelmTemplates(findings []doctor.Finding, entries []entry) []doctor.Finding {
	kept := findings[:0]
	isNamed := map[int]bool{}
	for _, finding := range findings {
		index, err := strconv.Atoi(string(finding.UID))
		if err == nil && entries[index].isOurs {
			if line, found := entries[index].FindHelmAction(); found {
				if isNamed[index] {
					continue
				}
				isNamed[index] = true
				finding = faultFinding(manifest.Fault{File: finding.File, Line: line, IsHelmTemplate: true})
			}
		}
		kept = append(kept, finding)
	}
	return kept
}

func faultFinding(fault manifest.Fault) doctor.Finding {
	finding := doctor.Finding{Object: "The document", File: fault.File, Line: fault.Line}
	if fault.IsHelmTemplate {
		finding.Check = "UnrenderedTemplate"
		finding.Problem = "This is a Helm template that was not rendered"
		finding.Fix = "check what Helm makes of it: `helm template CHART | sott validate -`"
	} else {
		finding.Check = "Syntax"
		finding.Problem = "It is neither YAML nor JSON: " + fault.Cause
		finding.Fix = "correct it at or just after this line, and put a value that begins with {{ in quotes"
	}
	return finding
}

// decode sets the entry's decoded object, or says why it has none. The kind is nil unless it is one of the project's.
func (e *entry) decode(ctx context.Context, kind *admission.Kind, namespace string) {
	gvk := e.GroupVersionKind()
	object := doctor.NewObject(gvk)
	// Another project may have a kind of the same name, but hardly a group like this one.
	isLikeOurGroup := strings.Contains(gvk.Group, "sott") || strings.HasPrefix(gvk.Group, "tokens.") ||
		!strings.Contains(gvk.Group, ".")
	e.isOurs = strings.Contains(e.APIVersion, "sott.dev") || (kind != nil && isLikeOurGroup)
	if object == nil && !e.isOurs {
		return
	}
	raw := e.JSON
	switch {
	case e.Encrypted && e.isOurs:
		e.unchecked = "which SOPS has encrypted"
		return
	case e.Encrypted:
		return // An object that is left out may live elsewhere, so nothing is said about what it holds.
	case object == nil && kind == nil:
		e.refuse(namespace, field.NotSupported(field.NewPath("kind"), nil, doctor.OwnKinds()))
		return
	case object == nil:
		supported := []string{v1alpha1.GroupVersion.String()}
		e.refuse(namespace, field.NotSupported(field.NewPath("apiVersion"), nil, supported))
		return
	case e.isOurs:
		if raw = e.admit(ctx, kind, namespace); raw == nil {
			return
		}
	}
	if err := utiljson.Unmarshal(raw, object); err != nil {
		e.unchecked = "which is not a valid " + e.Kind // The error might quote a value of a Secret.
		if wrongType, found := errors.AsType[*json.UnmarshalTypeError](err); found {
			e.unchecked += ", because " + wrongType.Field + " has the wrong type"
		}
		return
	}
	if e.Kind != "Namespace" {
		object.SetNamespace(cmp.Or(object.GetNamespace(), namespace))
	}
	e.decoded = object
}

// admit returns the entry's object as the API server would store it, or nil if that would refuse it.
func (e *entry) admit(ctx context.Context, kind *admission.Kind, namespace string) []byte {
	admitted, errs := kind.Admit(ctx, e.JSON, namespace)
	for _, err := range errs {
		e.refuse(namespace, err)
	}
	for _, duplicate := range e.Duplicates() {
		e.refuse(namespace, field.Forbidden(field.NewPath(duplicate.Field), "it is set twice; keep one"))
		e.problems[len(e.problems)-1].Line = duplicate.Line
	}
	return admitted
}

// refuse adds a finding for an error that the API server would give. It leaves out the field's value.
func (e *entry) refuse(namespace string, err *field.Error) {
	var named metav1.PartialObjectMetadata
	_ = utiljson.Unmarshal(e.JSON, &named) // What cannot be decoded stays empty.
	if err.Type != field.ErrorTypeDuplicate {
		err.BadValue = field.OmitValueType{}
	}
	path := strings.TrimPrefix(err.Field, "<nil>")
	e.problems = append(e.problems, doctor.Finding{
		Check:   "Invalid",
		Object:  fmt.Sprintf("%s %s/%s", e.Kind, cmp.Or(named.Namespace, namespace), problem.HideSottKeys(named.Name)),
		Problem: problem.HideSottKeys(err.ErrorBody()),
		Fix:     "correct the field, or the API server will refuse the object",
		File:    e.File(),
		Line:    e.Line(path),
		Field:   problem.HideSottKeys(path),
	})
}
