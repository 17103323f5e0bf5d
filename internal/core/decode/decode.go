// Package decode decodes a resource or a source from JSON even if its spec is malformed, so that one bad object does
// not fail a whole list. The operator and the sott command both read them through it.
package decode

import (
	"encoding/json"
	"errors"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/problem"
)

// decodeErrorAnnotation has the decoder's error, on a resource whose spec could not be decoded. It exists only in
// memory. No user can set it, because the API server refuses a key with a space in it.
const decodeErrorAnnotation = "unreadable spec"

// maxCause limits the bytes of the decoder's error, which may quote a value of any length.
const maxCause = 600

// Explain reports whether a resource's spec could not be decoded, and why. Such a resource has an empty spec.
func Explain(resource metav1.Object) (why problem.Explanation, unreadable bool) {
	cause := resource.GetAnnotations()[decodeErrorAnnotation]
	if cause == "" {
		return problem.Explanation{}, false
	}
	return problem.Explanation{
		Cause: "The spec cannot be decoded: " + problem.Shorten(cause, maxCause),
		Fix:   "correct it, and install this release's CRDs",
	}, true
}

// Problem returns the result of [Explain] as a problem for the Ready condition, or nil if the spec was decoded.
func Problem(resource metav1.Object) *problem.Problem {
	why, unreadable := Explain(resource)
	if !unreadable {
		return nil
	}
	return problem.New(v1alpha1.ReasonSpecUnreadable, problem.Spec, "%s", why)
}

// Object decodes an object of the type that newObject returns. If that fails, it returns an object with only the
// metadata and the status, for which [Explain] gives the cause. It returns an error if those cannot be decoded either.
func Object[T metav1.Object](newObject func() T, raw []byte) (T, error) {
	object := newObject()
	decodeErr := json.Unmarshal(raw, object)
	if decodeErr == nil {
		return object, nil
	}
	var readable struct {
		Metadata metav1.ObjectMeta `json:"metadata"`
		Status   json.RawMessage   `json:"status,omitempty"`
	}
	object = newObject()
	if err := json.Unmarshal(raw, &readable); err != nil {
		return object, err
	}
	metav1.SetMetaDataAnnotation(&readable.Metadata, decodeErrorAnnotation, decodeErr.Error())
	withoutSpec, marshalErr := json.Marshal(readable)
	unmarshalErr := json.Unmarshal(withoutSpec, object)
	return object, errors.Join(marshalErr, unmarshalErr)
}

// NewSource returns an empty source, for [Object].
func NewSource() *v1alpha1.TokenSource { return &v1alpha1.TokenSource{} }
