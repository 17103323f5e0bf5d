package controllers

import (
	"cmp"
	"context"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/kubelet"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/internal/operator/fairqueue"
	"github.com/sott-operator/sott-operator/internal/operator/podrefresh"
	"github.com/sott-operator/sott-operator/internal/operator/status"
)

// syncStatus brings a resource's status into line with the outcomes of its targets, and returns when to look again.
func (r *Reconciler) syncStatus(ctx context.Context, name types.NamespacedName) (requeueAfter time.Duration, _ error) {
	goal := r.loadGoal(ctx, name)
	if goal == nil || goal.resource == nil {
		r.memory.forgetResource(name)
		return 0, nil
	}
	state := r.memory.resource(name)
	writer := &state.statusWriter
	resource := writer.Latest(r.cache.Resource(name))
	sameSpec := specVersionOf(resource) == specVersionOf(goal.resource)
	if !sameSpec || renewRequestOf(resource) != renewRequestOf(goal.resource) {
		return 0, nil // The resource has changed meanwhile, and its watch event queues it again.
	}

	now := r.clock.Now()
	generalProblem := cmp.Or(goal.problem, goal.verdict.Problem)
	report := status.NewReport(goal.plan, generalProblem, r.outcomesFor(goal, state.since), now)
	report.Refresh = r.podRefreshOf(goal)
	report.Verified, report.RefusalDigest = goal.verdict.Condition, goal.verdict.RefusalDigest
	if report.AnyInOrder {
		report.APIKeyDigest = goal.tokens.keyDigest
	}
	wakeAt := rotation.Earlier(report.WakeAt, rotation.Earlier(goal.verdict.WakeAt, goal.retryAt))
	if report.Refresh.Failure != "" || report.Refresh.Unknown {
		wakeAt = rotation.Earlier(wakeAt, now.Add(podrefresh.RetryAfter))
	}
	if len(goal.plan.Targets) == 0 {
		// No target's job will come round to show the liveness probe that this resource is looked after.
		wakeAt = now.Add(rotation.Sleep(wakeAt, now))
	}
	if goal.verdict.Pending || report.ShouldWait(resource.TokenStatus()) {
		return r.until(wakeAt), nil
	}

	retryAt, err := writer.Write(ctx, r.statusClient, resource, status.Next(resource, report, now))
	cached, _ := r.cache.Resource(name)
	writer.CatchUp(cached) // The watch may have been quicker than the answer.
	return r.until(rotation.Earlier(wakeAt, retryAt)), err
}

// statusChanged queues a status that someone else has written.
func (r *Reconciler) statusChanged(name types.NamespacedName) {
	cached, _ := r.cache.Resource(name)
	state := r.memory.knownResource(name)
	isOwnWrite := state != nil && state.statusWriter.CatchUp(cached)
	if !isOwnWrite {
		r.statusQueue.Add(name)
	}
}

// until returns how long to wait for a time, or zero for the zero time.
// A stepped clock needs no care here: the targets notice it, and queue the status.
func (r *Reconciler) until(wakeAt time.Time) time.Duration {
	if wakeAt.IsZero() {
		return 0
	}
	return max(wakeAt.Sub(r.clock.Now()), time.Millisecond)
}

// outcomesFor returns how each of a goal's targets stands, followed by the Secrets that are being released.
// Since is when this replica began to work on the resource.
func (r *Reconciler) outcomesFor(goal *goal, since time.Time) []status.Target {
	known := r.memory.outcomes(goal.owner.NamespacedName)
	var results []status.Target
	for _, wanted := range goal.plan.Targets {
		last := known[wanted.NamespacedName]
		delete(known, wanted.NamespacedName)
		switch {
		case last == nil:
			results = append(results, unread(goal, wanted.NamespacedName, since))
		case last.assignment != goal.assignment(wanted):
			results = append(results, status.Target{
				Name:          wanted.NamespacedName,
				Unfinished:    true,
				Token:         last.Token,
				ReserveEndsAt: last.ReserveEndsAt,
			})
		default:
			results = append(results, last.Target)
		}
	}
	for _, last := range sortedByName(known) {
		if last.assignment.wanted {
			results = append(results, status.Target{Name: last.Name, Unfinished: true})
		} else {
			results = append(results, last.Target)
		}
	}
	return results
}

// unread stands for a target whose first job is still waiting, as after a restart. Only the stored status
// says when its token ends, and that can be compared with the time only if it is on the operator's own clock.
func unread(goal *goal, secret types.NamespacedName, since time.Time) status.Target {
	target := status.Target{Name: secret, Unfinished: true}
	stored := goal.resource.TokenStatus()
	sameSpec := stored.ObservedGeneration == goal.resource.GetGeneration()
	if sameSpec && stored.NotBefore != nil && stored.ExpiresAt != nil && !issuer.CallsVendor(goal.resource) {
		target.Token = &token.Token{NotBefore: stored.NotBefore.Time, ExpiresAt: stored.ExpiresAt.Time}
		target.Required = true
		target.ReportFrom = since.Add(unreadyStatusWait)
	}
	return target
}

func (r *Reconciler) podRefreshOf(goal *goal) kubelet.Refresh {
	refresh := kubelet.Refresh{Enabled: r.pods != nil}
	if refresh.Enabled && goal.resource.Common().RefreshPods {
		var secrets []types.NamespacedName
		for _, target := range goal.plan.Targets {
			secrets = append(secrets, target.NamespacedName)
		}
		refresh.Failure = r.pods.Failure(secrets)
		// This process has not tried the pods yet, and the last leader could not annotate them.
		stored := meta.FindStatusCondition(goal.resource.TokenStatus().Conditions, v1alpha1.ConditionSafeToMount)
		if refresh.Failure == "" && stored != nil && stored.Reason == v1alpha1.ReasonRefreshFailed {
			wake := func() { r.statusQueue.Add(goal.owner.NamespacedName) }
			refresh.Unknown = !r.pods.Confirm(secrets, wake)
		}
	}
	return refresh
}

// unreadyStatusWait is how long the status of a resource that is not Ready yet gives way to tokens.
// Someone may be waiting for it.
const unreadyStatusWait = 10 * time.Second

// placeStatus says where a status waits for its turn. It gives way to tokens, since no pod reads it,
// but only until the stored status would be saying Ready of a token that has ended.
func (r *Reconciler) placeStatus(name types.NamespacedName) (_ fairqueue.Group, deadline time.Time) {
	group := fairqueue.Group{Namespace: name.Namespace, Work: fairqueue.Statuses}
	resource, _ := r.cache.Resource(name)
	if resource == nil {
		return group, time.Time{}
	}
	stored := resource.TokenStatus()
	if stored.ExpiresAt != nil && meta.IsStatusConditionTrue(stored.Conditions, v1alpha1.ConditionReady) {
		return group, stored.ExpiresAt.Time
	}
	return group, r.clock.Now().Add(unreadyStatusWait)
}
