package targets

import (
	"strings"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/problem"
)

// Failure explains a request for a target that failed.
func Failure(name types.NamespacedName, verb string, err error) *problem.Problem {
	cause, fix := problem.Scrub(err.Error()), "the operator keeps trying, so check the API server and any admission webhook"
	switch {
	case apierrors.HasStatusCause(err, corev1.NamespaceTerminatingCause):
		cause, fix = "the namespace is terminating", "drop the target, or create the namespace again once it is gone"
	case apierrors.IsTooManyRequests(err):
		fix = "the operator waits as long as the server asks, so check its load and its API Priority and Fairness settings"
	case apierrors.IsForbidden(err) && strings.Contains(cause, "quota"):
		fix = "raise the namespace's ResourceQuota, or delete Secrets that are not needed"
	case apierrors.IsForbidden(err), apierrors.IsInvalid(err), apierrors.IsBadRequest(err):
		fix = "change the target, or the admission policy or RBAC that refuses it"
	case apierrors.IsConflict(err), apierrors.IsAlreadyExists(err):
		cause, fix = "it changes between every read and write", "stop the other writer, which metadata.managedFields names"
	}
	return problem.New(v1alpha1.ReasonTargetWriteFailed, problem.Retry, "Secret %q cannot be %s: %s; %s", name, verb, cause, fix)
}

// Altered explains a write that went through, but left the Secret other than it said.
func Altered(name types.NamespacedName) *problem.Problem {
	return problem.New(v1alpha1.ReasonTargetWriteFailed, problem.Retry,
		"Secret %q is not stored as it was written; exempt it from the mutating webhook or policy that changes its keys, labels or annotations", name)
}
