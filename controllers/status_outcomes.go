package controllers

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/internal/operator/status"
)

// collectOutcomes returns the state of each target in the plan, followed by that of each former target.
func (r *Reconciler) collectOutcomes(desired *desiredState) []status.Target {
	outcomes := r.states.outcomes(desired.owner.NamespacedName)
	var results []status.Target
	for _, target := range desired.plan.Targets {
		latest := outcomes[target.NamespacedName]
		delete(outcomes, target.NamespacedName)
		switch {
		case latest == nil:
			results = append(results, outcomeBeforeFirstJob(desired, target.NamespacedName))
		case latest.inputs != desired.inputsFor(target):
			// The outcome is for an earlier desired state. Only its token and reserve still describe the Secret.
			results = append(results, status.Target{
				Name:          target.NamespacedName,
				Pending:       true,
				Token:         latest.Token,
				ReserveEndsAt: latest.ReserveEndsAt,
			})
		default:
			results = append(results, latest.Target)
		}
		explainWait(desired, &results[len(results)-1])
	}

	// The remaining outcomes belong to Secrets that are no longer in the plan.
	for _, latest := range sortedByName(outcomes) {
		if latest.inputs.inPlan {
			// No job has run for this Secret since it left the plan.
			results = append(results, status.Target{Name: latest.Name, Pending: true})
		} else {
			results = append(results, latest.Target)
		}
	}
	return results
}

// These say how long a target may wait for its turn before the status says so.
const (
	vendorWaitReportedAfter = 10 * time.Second
	writeWaitReportedAfter  = time.Minute
)

// explainWait completes the state of a target whose job has not finished, with what the job waits for.
func explainWait(desired *desiredState, target *status.Target) {
	if !target.Pending || desired.problem() != nil {
		return
	}
	wait := writeWaitReportedAfter
	target.WaitsFor = "its turn at the API server, behind other requests of the operator; " +
		"check the API server and its admission webhooks, or raise spec.renewBefore or --concurrency"
	if issuer.CallsVendor(desired.resource) {
		wait = vendorWaitReportedAfter
		target.WaitsFor = fmt.Sprintf("LoginRadius, which gets at most %d requests a second for one API key, "+
			"or for the API server; raise spec.validity, use fewer resources, or use the issuer Local",
			issuer.RequestsPerSecond)
	}
	hasNoToken := target.Token == nil && desired.resource.TokenStatus().ExpiresAt == nil
	if hasNoToken {
		target.ReportAfter = desired.since.Add(wait)
		target.Problem = problem.New(v1alpha1.ReasonWaiting, problem.Retry,
			"The first token is waiting for %s", target.WaitsFor)
	}
}

// sortedByName puts outcomes in a fixed order, so that the same outcomes always give the same status message.
func sortedByName(outcomes map[types.NamespacedName]*outcome) []*outcome {
	return slices.SortedFunc(maps.Values(outcomes), func(a, b *outcome) int {
		return strings.Compare(a.Name.String(), b.Name.String())
	})
}

// outcomeBeforeFirstJob returns a placeholder for a target whose first job has not finished, as after a restart.
//
// The placeholder takes the token's expiry from the stored status, so that the resource stops being Ready when the
// token expires, even if the job never gets to run. That is not done for an issuer that calls the vendor: its times
// are on the vendor's clock, and cannot be compared with the operator's.
func outcomeBeforeFirstJob(desired *desiredState, secret types.NamespacedName) status.Target {
	target := status.Target{Name: secret, Pending: true}
	stored := desired.resource.TokenStatus()
	sameSpec := stored.ObservedGeneration == desired.resource.GetGeneration()
	hasTimes := stored.NotBefore != nil && stored.ExpiresAt != nil
	if sameSpec && hasTimes && !issuer.CallsVendor(desired.resource) {
		target.Token = &token.Token{NotBefore: stored.NotBefore.Time, ExpiresAt: stored.ExpiresAt.Time}
		target.Required = true
		target.ReportAfter = desired.since.Add(unreadyStatusWait)
	}
	return target
}
