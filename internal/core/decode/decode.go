// Package decode reads a resource whatever its spec holds, so that one odd object does not fail a whole list.
package decode

import (
	"encoding/json"
	"errors"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/problem"
)

// unreadableMark is an annotation that exists only in memory: the API server takes no key with a space.
const unreadableMark = "unreadable spec"

// maxCause bounds the decoder's error, which may quote a value of any length.
const maxCause = 600

// Explain reports whether a resource's spec could not be decoded, and why. Such a resource has no spec.
func Explain(resource v1alpha1.Resource) (why problem.Explanation, unreadable bool) {
	cause := resource.GetAnnotations()[unreadableMark]
	if cause == "" {
		return problem.Explanation{}, false
	}
	return problem.Explanation{
		Cause: "The spec cannot be decoded: " + problem.Shorten(cause, maxCause),
		Fix:   "correct it, and install this release's CRDs",
	}, true
}

// Problem is [Explain] for the Ready condition. It is nil if the spec was decoded.
func Problem(resource v1alpha1.Resource) *problem.Problem {
	why, unreadable := Explain(resource)
	if !unreadable {
		return nil
	}
	return problem.New(v1alpha1.ReasonSpecUnreadable, problem.Spec, "%s", why)
}

// Resource decodes one from JSON.
func Resource(kind issuer.Kind, raw []byte) (v1alpha1.Resource, error) {
	resource := kind.New()
	cause := json.Unmarshal(raw, resource)
	if cause == nil {
		return resource, nil
	}
	var readable struct {
		Metadata metav1.ObjectMeta    `json:"metadata"`
		Status   v1alpha1.TokenStatus `json:"status"`
	}
	if err := json.Unmarshal(raw, &readable); err != nil {
		return nil, err
	}
	metav1.SetMetaDataAnnotation(&readable.Metadata, unreadableMark, cause.Error())
	raw, err := json.Marshal(readable)
	resource = kind.New()
	return resource, errors.Join(err, json.Unmarshal(raw, resource))
}
