// Package doctor finds the things that will make a pod read a bad token. [Examine] looks at a cluster for
// "sott doctor", and [ExamineSet] at manifests for "sott validate". Both run the same checks, which are functions of a
// set of objects and send no request. Only cluster.go does: it lists each kind once for each namespace that is asked
// for.
//
// The checks start from the tokens, and work out their targets, which are the Secrets that get them. They then look at
// each workload that uses one of those Secrets or involves sott-agent, and finally at the operator itself.
//
// These terms are used throughout:
//
//   - A workload is a pod, or an object that makes pods, such as a Deployment.
//   - A finding is one fault with its fix. It is a problem if it harms a token now, and otherwise a warning.
//   - A token's margin is the life that it has left when it is renewed.
//   - A reserve is a file in a target that holds tokens for the hours ahead.
//   - The agent is sott-agent, a sidecar that reads a target and keeps the currently valid token in a folder for the
//     app.
//   - Consent is the agreement of both sides, given in annotations, that a token may be written to another namespace.
package doctor

import (
	"time"

	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
	"github.com/sott-operator/sott-operator/internal/core/decode"
	"github.com/sott-operator/sott-operator/internal/core/problem"
)

// An examination holds the state of one run of the checks.
type examination struct {
	*reporter
	objects objects
	// live is nil for manifests.
	live   liveObjects
	tokens *inventory.Inventory
	scope  inventory.Scope
	// now is when the inventory was collected. The ages of tokens are measured from it.
	now time.Time
	// targets are the Secrets that get tokens.
	targets map[types.NamespacedName]*target
	// unrenewed are the Secrets that hold a token that the operator does not renew: orphaned targets, and copies.
	unrenewed map[types.NamespacedName]inventory.Secret
	// withoutConsent are the targets that a namespace selector asks for, and that are not written because consent is
	// missing. Each has the explanation.
	withoutConsent map[types.NamespacedName]problem.Explanation
	// inUse are the Secrets with tokens that a running workload uses.
	inUse sets.Set[types.NamespacedName]
	// namespacesWithUnlistedPods are the namespaces whose pods could not be listed.
	namespacesWithUnlistedPods sets.Set[string]
	// resourcesWithUnknownTargets are the resources of which some targets could not be worked out. The key is the
	// result of [inventory.Resource.String].
	resourcesWithUnknownTargets sets.Set[string]
	// seesCluster is false if the user may not read the operator's Lease, and so probably cannot act on the operator.
	seesCluster bool
}

func newExamination(tokens *inventory.Inventory, given objects, live liveObjects) *examination {
	return &examination{
		reporter:                    newReporter(tokens.Unchecked),
		objects:                     given,
		live:                        live,
		tokens:                      tokens,
		scope:                       tokens.Scope,
		now:                         tokens.CollectedAt,
		targets:                     map[types.NamespacedName]*target{},
		unrenewed:                   map[types.NamespacedName]inventory.Secret{},
		withoutConsent:              map[types.NamespacedName]problem.Explanation{},
		inUse:                       sets.New[types.NamespacedName](),
		namespacesWithUnlistedPods:  sets.New[string](),
		resourcesWithUnknownTargets: sets.New[string](),
	}
}

// run checks the tokens and the workloads in their namespaces. In a cluster it also checks the operator, and that the
// operator's kubectl category hides no other kind.
func (e *examination) run() Report {
	tokens := e.tokens
	received := tokens.Received()
	e.report.Checked.Tokens = len(tokens.Resources) + len(received)
	e.report.Checked.Sources = len(tokens.Sources)

	var decodable []inventory.Resource
	for _, resource := range tokens.Resources {
		if why, unreadable := decode.Explain(resource); unreadable {
			e.addProblem(newFinding(v1alpha1.ReasonSpecUnreadable, resource.String(), why.Cause, why.Fix))
			continue
		}
		decodable = append(decodable, resource)
		consentReported := e.collectTargets(resource)
		e.checkReady(resource, consentReported)
		e.checkCredentials(resource)
		e.checkTemplates(resource)
	}
	e.checkUnusedAPISecrets()
	e.addSecrets(tokens.Secrets)
	e.checkWorkloads()

	// The next faults are problems only if a workload uses the token, which checkWorkloads has just found out.
	resourcesInUse := e.resourcesInUse()
	for _, resource := range decodable {
		e.checkRenewalSettings(resource, problemIf(resourcesInUse.Has(resource.String())))
	}
	for _, secret := range tokens.Secrets {
		e.checkSecret(secret)
	}
	if e.live != nil {
		e.checkOperator()
		e.checkCategory()
	}
	return e.report
}

// coversWholeNamespace reports whether the command was asked about every token in a namespace.
func (e *examination) coversWholeNamespace(namespace string) bool {
	return !e.scope.IsFiltered() && (e.scope.Namespace == "" || e.scope.Namespace == namespace)
}

// mayBeInUse reports whether a running workload uses a Secret, or whether that is unknown because the pods in its
// namespace could not be listed.
func (e *examination) mayBeInUse(secret types.NamespacedName) bool {
	return e.inUse.Has(secret) || e.namespacesWithUnlistedPods.Has(secret.Namespace)
}

// resourcesInUse returns the names of the resources that have a target that may be in use.
func (e *examination) resourcesInUse() sets.Set[string] {
	inUse := e.resourcesWithUnknownTargets.Clone()
	for name, t := range e.targets {
		if t.resource != nil && e.mayBeInUse(name) {
			inUse.Insert(t.resource.String())
		}
	}
	return inUse
}
