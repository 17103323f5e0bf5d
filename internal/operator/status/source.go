package status

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/problem"
)

// maxConsumers is how many namespaces a source's status lists.
const maxConsumers = 100

// A SourceReport has everything that goes into the status of a source.
type SourceReport struct {
	// Problems are the reasons why the source is not Ready. The list may contain nil.
	Problems []*problem.Problem
	// Consumers has the number of resources that use the source, by namespace.
	Consumers map[string]int32
	// APIKeyDigest is the new status.apiKeyDigest. If it is empty, the stored value is kept.
	APIKeyDigest string
	// RefusedCredentialsDigest is the new status.refusedCredentialsDigest.
	RefusedCredentialsDigest string
	// APISecretUnused is the new status.apiSecretUnused.
	APISecretUnused bool
	// CredentialsVerified is the condition of that name, or nil if the source should not have it.
	CredentialsVerified *metav1.Condition
}

// ForSource returns the status that a source should have according to a report.
func ForSource(source *v1alpha1.TokenSource, report SourceReport, now time.Time) v1alpha1.TokenSourceStatus {
	next := v1alpha1.TokenSourceStatus{
		ObservedGeneration:       source.Generation,
		APIKeyDigest:             cmp.Or(report.APIKeyDigest, source.Status.APIKeyDigest),
		RefusedCredentialsDigest: report.RefusedCredentialsDigest,
		APISecretUnused:          report.APISecretUnused,
		Conditions:               slices.Clone(source.Status.Conditions),
	}
	for _, namespace := range slices.Sorted(maps.Keys(report.Consumers)) {
		count := report.Consumers[namespace]
		next.Resources += count
		if len(next.Consumers) < maxConsumers {
			next.Consumers = append(next.Consumers, v1alpha1.Consumer{Namespace: namespace, Resources: count})
		}
	}

	problems := slices.DeleteFunc(slices.Clone(report.Problems), func(p *problem.Problem) bool { return p == nil })
	ready := &metav1.Condition{
		Status:  metav1.ConditionTrue,
		Reason:  v1alpha1.ReasonAvailable,
		Message: fmt.Sprintf("The credentials can mint %ss", issuer.KindServedBy(source).Name()),
	}
	if len(problems) > 0 {
		ready = falseCondition(problems[0].Reason, joinMessages(problems))
	}
	conditions := conditionSetter{conditions: &next.Conditions, generation: source.Generation, now: now}
	conditions.set(v1alpha1.ConditionReady, ready)
	conditions.set(v1alpha1.ConditionStalled, stalledCondition(problems))
	conditions.set(v1alpha1.ConditionCredentialsVerified, report.CredentialsVerified)
	return next
}

// SourceWithProblem returns a source's stored status, changed to say that it is not Ready because of a problem.
func SourceWithProblem(source *v1alpha1.TokenSource, p *problem.Problem, now time.Time) v1alpha1.TokenSourceStatus {
	next := *source.Status.DeepCopy()
	next.ObservedGeneration = source.Generation
	conditions := conditionSetter{conditions: &next.Conditions, generation: source.Generation, now: now}
	conditions.set(v1alpha1.ConditionReady, falseCondition(p.Reason, p.Message))
	return next
}
