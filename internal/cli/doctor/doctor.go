// Package doctor finds what in a cluster will make a pod read a bad token. It only reads.
//
// It starts from an inventory of tokens, works out which Secrets hold them, and then looks at each workload that
// takes one of those Secrets or has to do with sott-agent. It lists each kind of object once for each namespace.
package doctor

import (
	"context"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/client-go/discovery"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
	"github.com/sott-operator/sott-operator/internal/core/decode"
	"github.com/sott-operator/sott-operator/internal/core/problem"
)

// An examination is one run of the checks.
type examination struct {
	*reporter
	api      client.Client
	scope    inventory.Scope
	metadata *inventory.Metadata
	// now is when the inventory was taken.
	now time.Time
	// targets are the Secrets that get tokens, and strays those that hold one and are not renewed.
	targets map[types.NamespacedName]*target
	strays  map[types.NamespacedName]inventory.Secret
	// refused are the Secrets that a selector asks for in namespaces that lack consent.
	refused map[types.NamespacedName]problem.Explanation
	// used are the Secrets that a running workload takes.
	used sets.Set[types.NamespacedName]
	// unseenPods are the namespaces whose pods could not be listed.
	unseenPods sets.Set[string]
	// unseenTargets are the resources, by name, of which some targets could not be worked out.
	unseenTargets sets.Set[string]
	// injection is nil until a labelled workload needs it.
	injection *injection
}

// Examine looks at the tokens of an inventory, the workloads in their namespaces, the operator, and the names
// of the cluster's kinds.
func Examine(
	ctx context.Context, api client.Client, kinds *discovery.DiscoveryClient, found *inventory.Inventory,
) Report {
	e := &examination{
		reporter:      newReporter(found.Unchecked),
		api:           api,
		scope:         found.Scope,
		metadata:      found.Metadata,
		now:           found.TakenAt,
		targets:       map[types.NamespacedName]*target{},
		strays:        map[types.NamespacedName]inventory.Secret{},
		refused:       map[types.NamespacedName]problem.Explanation{},
		used:          sets.New[types.NamespacedName](),
		unseenPods:    sets.New[string](),
		unseenTargets: sets.New[string](),
	}
	received := found.Received()
	e.report.Checked.Tokens = len(found.Resources) + len(received)

	var readable []inventory.Resource
	for _, resource := range found.Resources {
		if why, unreadable := decode.Explain(resource); unreadable {
			e.problem(Finding{v1alpha1.ReasonSpecUnreadable, resource.String(), why.Cause, why.Fix})
			continue
		}
		readable = append(readable, resource)
		refusalReported := e.noteTargets(ctx, resource)
		e.checkReady(resource, refusalReported)
		e.checkCredentials(resource)
		e.checkTemplates(resource)
	}
	e.noteSecrets(found.Secrets)
	e.checkWorkloads(ctx)

	// What follows is a problem only if a workload takes the token, so it comes after the workloads.
	inUse := e.resourcesInUse()
	for _, resource := range readable {
		e.checkSpec(resource, problemIf(inUse.Has(resource.String())))
	}
	for _, secret := range found.Secrets {
		e.checkSecret(ctx, secret)
	}
	e.checkOperator(ctx, found)
	e.checkCategory(ctx, kinds)
	return e.report
}

// covers reports whether the command is about every token of a namespace.
func (e *examination) covers(namespace string) bool {
	return !e.scope.Filtered() && (e.scope.Namespace == "" || e.scope.Namespace == namespace)
}

// mayBeInUse reports whether a running workload takes a Secret, or the pods that could were not seen.
func (e *examination) mayBeInUse(secret types.NamespacedName) bool {
	return e.used.Has(secret) || e.unseenPods.Has(secret.Namespace)
}

// resourcesInUse returns the names of the resources of which a target may be in use.
func (e *examination) resourcesInUse() sets.Set[string] {
	inUse := e.unseenTargets.Clone()
	for name, t := range e.targets {
		if t.resource != nil && e.mayBeInUse(name) {
			inUse.Insert(t.resource.String())
		}
	}
	return inUse
}

func describe(kind string, object metav1.Object) string {
	return kind + " " + object.GetNamespace() + "/" + object.GetName()
}
