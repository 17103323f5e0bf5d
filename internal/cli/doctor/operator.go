package doctor

import (
	"fmt"
	"slices"
	"time"

	coordinationv1 "k8s.io/api/coordination/v1"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/utils/ptr"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
	"github.com/sott-operator/sott-operator/internal/core/lease"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/targets"
)

const checkNameOperatorNotRunning = "OperatorNotRunning"

// The operator's pods are found by these labels.
const (
	nameLabel = "app.kubernetes.io/name"
	// operatorLabel marks the pods when the chart's nameOverride has changed the value of nameLabel.
	operatorLabel = "tokens.sott.dev/operator"
)

const fixStartOperator = "start the operator; `kubectl get pods -A -l " + nameLabel + "=sott-operator` shows its pods"

// overdueTolerance is how late a renewal may be before it counts as overdue. It leaves time for a standby to take over
// from the leader, and allows for a clock that is slightly wrong.
const overdueTolerance = 30 * time.Second

// checkOperator checks that an operator is running and serves the resources. It relies mainly on whether tokens are
// renewed, because a Lease is weaker evidence: an operator may run without one, may hold one and not serve these
// resources, or may be slow to renew its Lease while it renews tokens on time.
func (e *examination) checkOperator() {
	if e.report.Checked.Tokens+e.report.Checked.Sources == 0 {
		return
	}
	leases, leasesErr := e.live.leases()
	e.seesCluster = !apierrors.IsForbidden(leasesErr)
	for _, source := range e.tokens.Sources {
		e.checkSource(source)
	}
	issued := e.issueTimes()
	anyUnserved := false
	for _, resource := range e.tokens.Resources {
		isServed := e.checkServed(resource, issued[resource.String()])
		if !isServed {
			anyUnserved = true
		}
	}
	var lastIssued time.Time
	for _, times := range issued {
		lastIssued = slices.MaxFunc(append(times, lastIssued), time.Time.Compare)
	}
	switch {
	case !e.seesCluster:
		note := inventory.Note{Text: "the operator's lease, which you may not read", Forbidden: "leases"}
		e.report.Unchecked.Add(note)
	case leasesErr != nil:
		e.noteUnreadable(leasesErr, "the operator's lease")
	default:
		e.checkLeases(leases, anyUnserved, lastIssued)
	}
}

// fixUnserved says what the user can do about an object that no operator acts on.
func (e *examination) fixUnserved() string {
	if !e.seesCluster {
		return "ask the cluster's administrator whether sott-operator is running, and serves this namespace"
	}
	return fixStartOperator + ". If it runs, check its log, --watch-namespaces and --watch-label-selector"
}

// issueTimes returns, by the name of each resource, when the tokens in its targets were issued.
// The time is zero for a target that is missing or cannot be read.
func (e *examination) issueTimes() map[string][]time.Time {
	issued := map[string][]time.Time{}
	for name, t := range e.targets {
		if t.resource == nil {
			continue
		}
		var issuedAt time.Time
		secret, _ := e.objects.metadata(inventory.KindSecret, name)
		if secret != nil {
			issuedAt = time.Unix(targets.RecordOf(secret).IssuedAt, 0)
		}
		issued[t.resource.String()] = append(issued[t.resource.String()], issuedAt)
	}
	return issued
}

// checkServed reports a resource that no operator acts on, and returns false for it. issued holds the times at which
// the tokens in its targets were issued.
func (e *examination) checkServed(resource inventory.Resource, issued []time.Time) bool {
	fix := e.fixUnserved()
	if resource.Condition(v1alpha1.ConditionReady) == nil {
		const cause = "No operator has acted on this spec"
		e.addProblem(newFinding(checkNameOperatorNotRunning, resource.String(), cause, fix))
		return false
	}
	cause := e.describeMissedRenewal(resource.TokenStatus())
	if cause == "" || !isReady(resource) {
		return true
	}
	// A busy operator writes tokens before it writes statuses. So if the targets were renewed on time, only the status
	// is late.
	interval := resource.Validity() - rotation.Margin(resource.Resource)
	maxAge := min(interval+overdueTolerance, resource.Validity())
	isLate := func(issuedAt time.Time) bool { return e.now.Sub(issuedAt) > maxAge }
	if len(issued) > 0 && !slices.ContainsFunc(issued, isLate) {
		const stale = "The targets are renewed on time, but the status is out of date"
		const staleFix = "see the operator's log for status writes that fail"
		e.addWarning(newFinding("StaleStatus", resource.String(), stale, staleFix))
		return true
	}
	e.addProblem(newFinding(checkNameOperatorNotRunning, resource.String(), cause, fix))
	return false
}

// describeMissedRenewal returns a sentence about a renewal that the status shows to be overdue, or "" if there is none.
func (e *examination) describeMissedRenewal(status *v1alpha1.TokenStatus) string {
	renewsAt := status.RenewsAt
	expiresAt := status.ExpiresAt
	if renewsAt != nil && e.now.Sub(renewsAt.Time) > overdueTolerance {
		return fmt.Sprintf("The renewal has been due for %v", e.since(renewsAt.Time))
	}
	// expiresAt may be measured on the vendor's clock, so it counts only if the renewal is not still ahead.
	renewalIsAhead := renewsAt != nil && !e.now.After(renewsAt.Time)
	if expiresAt != nil && e.now.After(expiresAt.Time) && !renewalIsAhead {
		return fmt.Sprintf("The token expired %v ago, and the status still says Ready", e.since(expiresAt.Time))
	}
	return ""
}

// checkLeases reports the operator's Leases that no replica holds. That is a problem only if there is further evidence
// that the operator has stopped. anyUnserved says that checkServed failed for some resource, and lastIssued is when the
// newest token was issued.
func (e *examination) checkLeases(
	leases []coordinationv1.Lease, anyUnserved bool, lastIssued time.Time,
) {
	operatorLeases := slices.DeleteFunc(leases, func(candidate coordinationv1.Lease) bool {
		return !lease.IsName(candidate.Name)
	})
	if len(operatorLeases) == 0 && !anyUnserved {
		e.noteUnchecked("whether the operator is running: there is no lease, " +
			"as without --leader-elect, and no renewal is overdue")
	}
	now := time.Now()
	unheld := slices.DeleteFunc(slices.Clone(operatorLeases), func(candidate coordinationv1.Lease) bool {
		return lease.Held(&candidate, now)
	})
	if len(unheld) == 0 {
		return
	}
	// Leases of earlier installs may be left over. If no lease is held, the one that was renewed last belongs to the
	// current install.
	latest := slices.MaxFunc(unheld, func(a, b coordinationv1.Lease) int {
		return renewedAt(&a).Compare(renewedAt(&b))
	})
	noneIsHeld := len(unheld) == len(operatorLeases)
	stopped := noneIsHeld && (anyUnserved || e.wasShutDown(&latest, lastIssued))
	for _, candidate := range unheld {
		object := described{"Lease", &candidate}.String()
		if stopped && candidate.UID == latest.UID {
			const cause = "No replica holds the lease, so its operator renews nothing"
			e.addProblem(newFinding(checkNameOperatorNotRunning, object, cause, fixStartOperator))
			continue
		}
		const cause = "No replica renews this lease. Its operator was removed, has stopped, or is slow to reach it"
		const fix = "if that operator is gone for good, delete the Lease. If not, " + fixStartOperator
		e.addWarning(newFinding("UnheldLease", object, cause, fix))
	}
}

// renewedAt returns when a Lease was last renewed, or the zero time.
func renewedAt(l *coordinationv1.Lease) time.Time {
	if l.Spec.RenewTime == nil {
		return time.Time{}
	}
	return l.Spec.RenewTime.Time
}

// wasShutDown reports whether a leader released its Lease, as it does at shutdown, and nothing shows that another
// operator has taken over: no token was issued since, and no pod of the operator is running.
func (e *examination) wasShutDown(unheld *coordinationv1.Lease, lastIssued time.Time) bool {
	wasReleased := ptr.Deref(unheld.Spec.HolderIdentity, "") == ""
	tokenIssuedSince := lastIssued.After(renewedAt(unheld))
	if !wasReleased || tokenIssuedSince {
		return false
	}
	for _, labels := range []map[string]string{{nameLabel: v1alpha1.ManagedBy}, {operatorLabel: "true"}} {
		pods, err := e.live.pods(labels)
		if err != nil {
			e.noteUnreadable(err, "the operator's pods")
			return false
		}
		running := slices.ContainsFunc(pods, func(pod corev1.Pod) bool {
			return pod.DeletionTimestamp == nil && !runningSince(&pod).IsZero()
		})
		if running {
			return false
		}
	}
	return true
}
