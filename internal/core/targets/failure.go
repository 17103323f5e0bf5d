package targets

import (
	"strings"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/problem"
)

// RequestProblem turns the error of a failed request for a target into a problem that names the likely fix.
// The verb completes the phrase "Secret X cannot be", so it is a participle such as "read".
func RequestProblem(name types.NamespacedName, verb string, err error) *problem.Problem {
	cause := problem.Scrub(err.Error())
	fix := "the operator keeps trying, so check the API server and any admission webhook"
	switch {
	case apierrors.HasStatusCause(err, corev1.NamespaceTerminatingCause):
		cause = "the namespace is terminating"
		fix = "drop the target, or create the namespace again once it is gone"
	case apierrors.IsTooManyRequests(err):
		fix = "the operator waits as long as the server asks, " +
			"so check its load and its API Priority and Fairness settings"
	case apierrors.IsForbidden(err) && strings.Contains(cause, "quota"):
		fix = "raise the namespace's ResourceQuota, or delete Secrets that are not needed"
	case apierrors.IsForbidden(err), apierrors.IsInvalid(err), apierrors.IsBadRequest(err):
		fix = "change the target, or the admission policy or RBAC that refuses it"
	case apierrors.IsConflict(err), apierrors.IsAlreadyExists(err):
		cause = "it changes between every read and write"
		fix = "stop the other writer, which metadata.managedFields names"
	}
	return problem.New(v1alpha1.ReasonTargetWriteFailed, problem.Retry,
		"Secret %q cannot be %s: %s; %s", name, verb, cause, fix)
}

// AlteredProblem returns the problem for a write that succeeded, but whose result differs from what was sent.
func AlteredProblem(name types.NamespacedName) *problem.Problem {
	return problem.New(v1alpha1.ReasonTargetWriteFailed, problem.Retry,
		"Secret %q is not stored as it was written; "+
			"exempt it from the mutating webhook or policy that changes its keys, labels or annotations", name)
}
