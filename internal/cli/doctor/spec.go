package doctor

import (
	"cmp"
	"fmt"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/permission"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/targets"
)

// In a cluster, the operator judges a resource and doctor reads its Ready condition. Objects in a [Set] have no status,
// so the checks in this file, stored_credentials.go and dry_run.go call the operator's own functions on them.

// ExamineSet checks the objects of a set. If render is true, it also returns the files of each target.
func ExamineSet(set *Set, render bool) (Report, []RenderedTarget) {
	tokens := &inventory.Inventory{
		Scope:       inventory.Scope{Selector: labels.Everything()},
		CollectedAt: time.Now(),
		Sources:     set.sources,
	}
	p := &preview{
		examination:  newExamination(tokens, set, nil),
		set:          set,
		claimed:      map[types.NamespacedName]inventory.Resource{},
		keys:         map[storedKey]*issuer.MintingKey{},
		vendorChecks: vendorChecksOf(set),
		render:       render,
	}
	for _, source := range set.sources {
		p.checkSourceSpec(source)
	}
	for _, resource := range set.resources {
		resource = p.applyGrant(resource)
		tokens.Resources = append(tokens.Resources, resource)
		p.checkPlan(resource)
		if p.checkAgainstCredentials(resource) {
			p.mintOnce(resource)
		}
	}
	return p.run(), p.rendered
}

// A preview holds the state of one call of [ExamineSet].
type preview struct {
	*examination
	set *Set
	// claimed has the first resource that names each target.
	claimed map[types.NamespacedName]inventory.Resource
	// keys has the credentials that were read, so that each SOTT key is derived once. It has nil for unusable ones.
	keys         map[storedKey]*issuer.MintingKey
	vendorChecks sets.Set[vendorCheck]
	render       bool
	rendered     []RenderedTarget
}

// problemFinding turns a problem that the operator would put into a status into a finding.
func problemFinding(object subject, p *problem.Problem) Finding {
	finding := conditionFinding(object, &metav1.Condition{Reason: p.Reason, Message: p.Message})
	finding.Field = cmp.Or(p.Field, "spec")
	return finding
}

func (p *preview) checkSourceSpec(source inventory.Source) {
	if failure := permission.GrantProblem(source.TokenSource, p.set.givenNamespaces); failure != nil {
		p.addProblem(problemFinding(source, failure))
	}
	settings := issuer.SettingsOfSource(source.TokenSource)
	p.checkForHalfDoneReset(source, source.Namespace, source.Spec.CredentialsRef, settings)
}

// applyGrant reports what a resource's source does not grant it, and returns the resource with its effective spec.
func (p *preview) applyGrant(resource inventory.Resource) inventory.Resource {
	name, _ := permission.SourceOf(resource)
	source, err := p.set.source(name)
	if err != nil {
		return resource
	}
	facts := permission.Facts{Resource: resource.Resource, Source: source, Namespaces: p.set.givenNamespaces}
	answer := permission.Check(facts, resource.GetNamespace())
	switch {
	case answer.Verdict == permission.No && answer.HiddenCause != "":
		p.addProblem(findingAbout(resource, "spec.sourceRef", answer.Reason, notGranted(name, resource), fixNotGranted))
	case answer.Verdict == permission.No:
		p.addProblem(findingAbout(resource, "spec.sourceRef", answer.Reason, answer.Why.Cause, answer.Why.Fix))
	case answer.Verdict == permission.Yes:
		excess := permission.Excess(resource.Resource, answer.Limits)
		if excess != nil && permission.HasSelector(source) &&
			p.set.givenNamespaces.Get(resource.GetNamespace()) == nil {
			return resource // The Namespace's labels may bring a larger grant.
		}
		if excess != nil {
			p.addProblem(problemFinding(resource, excess))
		}
		resource.Resource = permission.Effective(resource.Resource, source, answer.Limits)
	}
	return resource
}

// checkPlan reports the entries of spec.targets that are not valid, and the targets that are not the resource's to
// write. [examination.collectTargets] reports missing consent.
func (p *preview) checkPlan(resource inventory.Resource) {
	facts, _ := p.readPermissions(resource)
	name, _ := permission.SourceOf(resource)
	facts.Source, _ = p.set.source(name)
	plan := targets.Resolve(facts)
	for _, failure := range plan.Problems {
		if failure.Reason != v1alpha1.ReasonTargetNotPermitted {
			p.addProblem(problemFinding(resource, failure))
		}
	}
	for _, target := range plan.Targets {
		field := targetField(target.Index)
		if secret, err := lookUp[*corev1.Secret](p.set, "Secret", target.NamespacedName); err == nil {
			if conflict := targets.Summarize(secret).Conflict(resource.Owner()); conflict != nil {
				p.addProblem(problemFinding(resource, conflict.At(field)))
			}
			continue
		}
		first, isClaimed := p.claimed[target.NamespacedName]
		if !isClaimed {
			p.claimed[target.NamespacedName] = resource
		} else if first.String() != resource.String() {
			cause := fmt.Sprintf("Secret %q is also a target of %s, and only one of them gets it",
				target.NamespacedName, first)
			p.addProblem(findingAbout(resource, field, v1alpha1.ReasonTargetConflict, cause, "give one another name"))
		}
	}
}

func targetField(index int) string { return fmt.Sprintf("spec.targets[%d]", index) }
