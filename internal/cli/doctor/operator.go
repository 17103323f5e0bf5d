package doctor

import (
	"context"
	"fmt"
	"slices"
	"time"

	coordinationv1 "k8s.io/api/coordination/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/lease"
)

const (
	notRunning = "OperatorNotRunning"
	startIt    = "start the operator; `kubectl get pods -A -l app.kubernetes.io/name=sott-operator` shows its pods"
	// reaction is how long a running operator is given to take up a change.
	reaction = 3 * time.Second
	// overdue allows for a takeover, and for a clock that is a little off.
	overdue = 30 * time.Second
)

// checkOperator goes by the leases, and also by the resources: an operator may have no lease, or not serve them.
func (e *examination) checkOperator(ctx context.Context, patients []Patient) {
	if slices.ContainsFunc(patients, func(p Patient) bool { return !p.observed() }) {
		time.Sleep(reaction)
	}
	before := len(e.Findings)
	for i := range patients {
		e.checkAttended(ctx, &patients[i])
	}
	neglect := len(e.Findings) > before

	var leases coordinationv1.LeaseList
	if err := e.api.List(ctx, &leases); err != nil {
		e.skip("the operator's lease: %v", err)
		return
	}
	ours := slices.DeleteFunc(leases.Items, func(found coordinationv1.Lease) bool { return !lease.IsName(found.Name) })
	for _, found := range ours {
		if !lease.Held(&found, time.Now()) {
			e.find(notRunning, describe("Lease", &found), "No replica holds the lease, so its operator renews nothing", startIt+". If that operator is gone for good, delete the Lease")
		}
	}
	if len(ours) == 0 && !neglect {
		e.skip("whether the operator is running: there is no lease, as without --leader-elect, and no renewal is overdue")
	}
}

func (e *examination) checkAttended(ctx context.Context, patient *Patient) {
	if current := patient.Kind.New(); !patient.observed() && e.api.Get(ctx, client.ObjectKeyFromObject(patient), current) == nil {
		patient.Resource = current
	}
	const fix = startIt + ". If it runs, check its log, --watch-namespaces and --watch-label-selector"
	ready, renewsAt := patient.condition(v1alpha1.ConditionReady), patient.TokenStatus().RenewsAt
	switch {
	case ready == nil:
		e.find(notRunning, patient.String(), "No operator has acted on this spec", fix)
	case ready.Status == metav1.ConditionTrue && renewsAt != nil && time.Since(renewsAt.Time) > overdue:
		e.find(notRunning, patient.String(), fmt.Sprintf("The renewal has been due for %v", time.Since(renewsAt.Time).Round(time.Second)), fix)
	}
}
