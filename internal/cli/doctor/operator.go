package doctor

import (
	"context"
	"fmt"
	"slices"
	"time"

	coordinationv1 "k8s.io/api/coordination/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/utils/ptr"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
	"github.com/sott-operator/sott-operator/internal/core/lease"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
)

const (
	notRunning = "OperatorNotRunning"
	nameLabel  = "app.kubernetes.io/name"
	startIt    = "start the operator; `kubectl get pods -A -l " + nameLabel + "=sott-operator` shows its pods"
	// renamedLabel is on the operator's pods where the chart's nameOverride has changed nameLabel.
	renamedLabel = "tokens.sott.dev/operator"
	// overdue allows for a takeover, and for a clock that is a little off.
	overdue = 30 * time.Second
)

// checkOperator goes first by the tokens. A lease says less: an operator may have none, may not serve these
// resources, or may be slow to renew it while it renews tokens on time.
func (e *examination) checkOperator(ctx context.Context, found *inventory.Inventory) {
	if e.report.Checked.Tokens == 0 {
		return
	}
	issued := e.issueTimes(ctx)
	neglected := false
	for _, resource := range found.Resources {
		if !e.checkAttended(resource, issued[resource.String()]) {
			neglected = true
		}
	}
	var lastIssued time.Time
	for _, times := range issued {
		lastIssued = slices.MaxFunc(append(times, lastIssued), time.Time.Compare)
	}
	e.checkLeases(ctx, neglected, lastIssued)
}

// issueTimes returns, by the name of each resource, when the tokens in its targets were issued.
// The time is zero for a target that is missing or cannot be read.
func (e *examination) issueTimes(ctx context.Context) map[string][]time.Time {
	issued := map[string][]time.Time{}
	for name, t := range e.targets {
		if t.resource == nil {
			continue
		}
		var at time.Time
		secret, _ := e.metadata.Get(ctx, inventory.Secrets, name)
		if secret != nil {
			record, _ := inventory.RecordOf(secret)
			at = time.Unix(record.IssuedAt, 0)
		}
		issued[t.resource.String()] = append(issued[t.resource.String()], at)
	}
	return issued
}

// checkAttended reports whether an operator looks after a resource, whose targets got their tokens at these times.
func (e *examination) checkAttended(resource inventory.Resource, issued []time.Time) bool {
	const fix = startIt + ". If it runs, check its log, --watch-namespaces and --watch-label-selector"
	if resource.Condition(v1alpha1.ConditionReady) == nil {
		e.problem(Finding{notRunning, resource.String(), "No operator has acted on this spec", fix})
		return false
	}
	cause := e.lateness(resource.TokenStatus())
	if cause == "" || !isReady(resource) {
		return true
	}
	// A busy operator writes tokens ahead of statuses, so the targets have the last word.
	interval := resource.Validity() - rotation.Margin(resource.Resource)
	isLate := func(at time.Time) bool { return e.now.Sub(at) > min(interval+overdue, resource.Validity()) }
	if len(issued) > 0 && !slices.ContainsFunc(issued, isLate) {
		const stale = "The targets are renewed on time, but the status is out of date"
		e.warn(Finding{"StaleStatus", resource.String(), stale, "see the operator's log for status writes that fail"})
		return true
	}
	e.problem(Finding{notRunning, resource.String(), cause, fix})
	return false
}

// lateness says how a status shows a missed renewal, or is empty.
func (e *examination) lateness(status *v1alpha1.TokenStatus) string {
	renewsAt, expiresAt := status.RenewsAt, status.ExpiresAt
	if renewsAt != nil && e.now.Sub(renewsAt.Time) > overdue {
		return fmt.Sprintf("The renewal has been due for %v", e.since(renewsAt.Time))
	}
	// The end may be on the vendor's clock, so it counts only if no renewal lies ahead.
	if expiresAt != nil && e.now.After(expiresAt.Time) && (renewsAt == nil || e.now.After(renewsAt.Time)) {
		return fmt.Sprintf("The token expired %v ago, and the status still says Ready", e.since(expiresAt.Time))
	}
	return ""
}

func (e *examination) checkLeases(ctx context.Context, neglected bool, lastIssued time.Time) {
	var leases coordinationv1.LeaseList
	if err := e.api.List(ctx, &leases); err != nil {
		e.skip("the operator's lease: %v", err)
		return
	}
	ours := slices.DeleteFunc(leases.Items, func(found coordinationv1.Lease) bool { return !lease.IsName(found.Name) })
	if len(ours) == 0 && !neglected {
		e.skip("whether the operator is running: there is no lease, " +
			"as without --leader-elect, and no renewal is overdue")
	}
	now := time.Now()
	unheld := slices.DeleteFunc(slices.Clone(ours), func(found coordinationv1.Lease) bool {
		return lease.Held(&found, now)
	})
	if len(unheld) == 0 {
		return
	}
	// With no holder at all, the lease that was renewed last is that of the present install.
	latest := slices.MaxFunc(unheld, func(a, b coordinationv1.Lease) int {
		return renewedAt(&a).Compare(renewedAt(&b))
	})
	stopped := len(unheld) == len(ours) && (neglected || e.wasShutDown(ctx, &latest, lastIssued))
	for _, found := range unheld {
		object := describe("Lease", &found)
		if stopped && found.UID == latest.UID {
			const cause = "No replica holds the lease, so its operator renews nothing"
			e.problem(Finding{notRunning, object, cause, startIt})
			continue
		}
		const cause = "No replica renews this lease. Its operator was removed, has stopped, or is slow to reach it"
		const fix = "if that operator is gone for good, delete the Lease. If not, " + startIt
		e.warn(Finding{"UnheldLease", object, cause, fix})
	}
}

func renewedAt(found *coordinationv1.Lease) time.Time {
	if found.Spec.RenewTime == nil {
		return time.Time{}
	}
	return found.Spec.RenewTime.Time
}

// wasShutDown reports whether a leader gave its lease up, and nothing shows that another operator has taken over.
func (e *examination) wasShutDown(ctx context.Context, found *coordinationv1.Lease, lastIssued time.Time) bool {
	if ptr.Deref(found.Spec.HolderIdentity, "") != "" || lastIssued.After(renewedAt(found)) {
		return false
	}
	for _, labels := range []client.MatchingLabels{{nameLabel: v1alpha1.ManagedBy}, {renamedLabel: "true"}} {
		var pods corev1.PodList
		err := e.api.List(ctx, &pods, labels)
		if err != nil {
			e.skip("the operator's pods: %v", err)
			return false
		}
		running := slices.ContainsFunc(pods.Items, func(pod corev1.Pod) bool {
			return pod.DeletionTimestamp == nil && !runningSince(&pod).IsZero()
		})
		if running {
			return false
		}
	}
	return true
}
