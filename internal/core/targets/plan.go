package targets

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	apivalidation "k8s.io/apimachinery/pkg/api/validation"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	metavalidation "k8s.io/apimachinery/pkg/apis/meta/v1/validation"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/permission"
	"github.com/sott-operator/sott-operator/internal/core/problem"
)

// A Target is the name of one Secret, with the entry of spec.targets that asks for it.
type Target struct {
	types.NamespacedName
	Spec *v1alpha1.Target
	// Index is the entry's index in spec.targets.
	Index int
	// NamespaceTerminating says that a selector matched the namespace, and that the namespace is being deleted. Its
	// pods may still be running, so the Secret is renewed as long as it exists. Its absence is not a problem.
	NamespaceTerminating bool
	// Withheld is set if the Secret must not be written. Either it is unknown whether its namespace may have the token,
	// or the resource's source refuses it. Such a target stays in the plan, because it may keep the token that it has.
	Withheld *problem.Problem
}

// A Refusal is a target that the spec asks for, in a namespace that may not have the token.
type Refusal struct {
	Target
	permission.Answer
}

// A Plan is the result of resolving a resource's spec.targets.
type Plan struct {
	// Targets are the Secrets that should have the token.
	Targets []Target
	// Problems explain the entries of the spec that cannot be served as they are.
	Problems []*problem.Problem
	// Refusals are the targets that are left out for want of consent. One whose namespace the spec names is also
	// among the problems. One whose namespace a selector matches is not, because its consent may be withheld on
	// purpose.
	Refusals []Refusal

	// credentialsSecret is never written or released, even if the spec names it as a target.
	credentialsSecret types.NamespacedName
	// unresolved are the Secrets of entries that are invalid, or whose selector cannot be evaluated. They are neither
	// written nor released. An empty namespace matches every namespace.
	unresolved []types.NamespacedName
}

// Entries returns a resource's spec.targets with the defaults filled in.
// An entry's namespace is empty only if the entry has a selector.
func Entries(resource v1alpha1.Resource) []v1alpha1.Target {
	entries := slices.Clone(resource.Common().Targets)
	if len(entries) == 0 {
		entries = []v1alpha1.Target{{}}
	}
	for i := range entries {
		entry := &entries[i]
		entry.Name = cmp.Or(entry.Name, resource.GetName())
		entry.Key = cmp.Or(entry.Key, v1alpha1.DefaultTokenKey)
		if entry.NamespaceSelector == nil {
			entry.Namespace = cmp.Or(entry.Namespace, resource.GetNamespace())
		}
	}
	return entries
}

// Resolve turns the spec.targets of facts.Resource into the Secrets that should have the token.
func Resolve(facts permission.Facts) *Plan {
	resource := facts.Resource
	plan := &Plan{credentialsSecret: credentialsSecretOf(facts)}
	indexByName := map[types.NamespacedName]int{}
	entries := Entries(resource)
	for i := range entries {
		expanded := plan.expandEntry(facts.Namespaces, Target{Spec: &entries[i], Index: i})
		for _, target := range expanded {
			if target.NamespacedName == plan.credentialsSecret {
				plan.addProblem(target, v1alpha1.ReasonTargetConflict, target.remedy(),
					"Secret %q is the credentials Secret, which pods must never mount; "+
						"give spec.targets[%d] another name", target.NamespacedName, i)
				continue
			}
			answer := permission.Check(facts, target.Namespace)
			if answer.Verdict == permission.No && target.Namespace != resource.GetNamespace() {
				plan.addRefusal(Refusal{Target: target, Answer: answer})
				continue
			}
			if answer.Verdict != permission.Yes {
				target.Withheld = notPermitted(target, answer)
			}
			plan.addTarget(target, indexByName)
		}
	}
	return plan
}

// credentialsSecretOf returns the name of the Secret that a resource's tokens are minted from, as far as it is known.
func credentialsSecretOf(facts permission.Facts) types.NamespacedName {
	if source := facts.Source; source != nil {
		return types.NamespacedName{Namespace: source.Namespace, Name: source.Spec.CredentialsRef.Name}
	}
	resource := facts.Resource
	return types.NamespacedName{Namespace: resource.GetNamespace(), Name: resource.Common().CredentialsRef.Name}
}

// Wants reports whether a Secret must not be released. That is true of the plan's targets, of the Secrets of entries
// that could not be resolved, and of the credentials Secret.
func (p *Plan) Wants(secret types.NamespacedName) bool {
	_, isTarget := p.Target(secret)
	inAnyNamespace := types.NamespacedName{Name: secret.Name}
	return isTarget || secret == p.credentialsSecret ||
		slices.Contains(p.unresolved, secret) || slices.Contains(p.unresolved, inAnyNamespace)
}

// Target finds a Secret among the plan's targets. If the Secret is not among them, the result has only its name set.
func (p *Plan) Target(secret types.NamespacedName) (_ Target, found bool) {
	index := slices.IndexFunc(p.Targets, func(target Target) bool { return target.NamespacedName == secret })
	if index < 0 {
		return Target{NamespacedName: secret}, false
	}
	return p.Targets[index], true
}

// Skipped returns the namespaces that a selector matches but that lack consent. The note is the
// [permission.Answer.PatternNote] of the first that has one.
func (p *Plan) Skipped() (namespaces sets.Set[string], note string) {
	namespaces = sets.New[string]()
	for _, refusal := range p.Refusals {
		if refusal.Spec.NamespaceSelector != nil {
			namespaces.Insert(refusal.Namespace)
			note = cmp.Or(note, refusal.PatternNote)
		}
	}
	return namespaces, note
}

// expandEntry returns the targets that one entry of spec.targets asks for, sorted by namespace. The entry is given as
// a Target without a name. If the entry is invalid, or its selector cannot be evaluated, it adds a problem instead.
func (p *Plan) expandEntry(namespaces permission.Namespaces, target Target) (found []Target) {
	spec := target.Spec
	target.NamespacedName = types.NamespacedName{Namespace: spec.Namespace, Name: spec.Name}
	if err := validate(spec, field.NewPath("spec", "targets").Index(target.Index)); err != nil {
		p.unresolved = append(p.unresolved, target.NamespacedName)
		p.addProblem(target, v1alpha1.ReasonTargetWriteFailed, problem.Spec, "%v", err)
		return nil
	}
	if spec.NamespaceSelector == nil {
		return []Target{target}
	}
	if namespaces == nil {
		p.unresolved = append(p.unresolved, target.NamespacedName)
		p.addProblem(target, v1alpha1.ReasonTargetNotPermitted, problem.Change,
			"spec.targets[%d].namespaceSelector is not permitted: %s", target.Index, permission.NamespacesUnreadable)
		return nil
	}
	selector, _ := metav1.LabelSelectorAsSelector(spec.NamespaceSelector) // It was validated above.
	for _, namespace := range namespaces.List() {
		if selector.Matches(labels.Set(namespace.Labels)) {
			target.Namespace = namespace.Name
			target.NamespaceTerminating = namespace.DeletionTimestamp != nil
			found = append(found, target)
		}
	}
	slices.SortFunc(found, func(a, b Target) int { return cmp.Compare(a.Namespace, b.Namespace) })
	return found
}

func (p *Plan) addRefusal(refusal Refusal) {
	p.Refusals = append(p.Refusals, refusal)
	if refusal.Spec.NamespaceSelector == nil {
		p.Problems = append(p.Problems, notPermitted(refusal.Target, refusal.Answer))
	}
}

// notPermitted returns the problem of a target for which the answer is not yes.
func notPermitted(target Target, answer permission.Answer) *problem.Problem {
	return problem.New(answer.Reason, problem.Change,
		"Secret %q is not permitted: %s", target.NamespacedName, answer.Why)
}

// addTarget adds a target to the plan, unless an earlier entry names the same Secret. In that case the earlier entry
// wins, and it is a problem if the two ask for different content. The map indexByName has the index of each Secret
// in p.Targets.
func (p *Plan) addTarget(target Target, indexByName map[types.NamespacedName]int) {
	index, duplicate := indexByName[target.NamespacedName]
	if !duplicate {
		indexByName[target.NamespacedName] = len(p.Targets)
		p.Targets = append(p.Targets, target)
		return
	}
	first := p.Targets[index]
	if !sameContent(first.Spec, target.Spec) {
		// The minimum is problem.Change if either entry has a selector.
		remedy := min(first.remedy(), target.remedy())
		p.addProblem(target, v1alpha1.ReasonTargetConflict, remedy,
			"spec.targets[%d] and spec.targets[%d] ask for different content in Secret %q; merge them, or rename one",
			first.Index, target.Index, target.NamespacedName)
	}
}

// sameContent reports whether two entries of spec.targets ask for the same keys, labels and annotations.
func sameContent(a, b *v1alpha1.Target) bool {
	return a.Key == b.Key && maps.Equal(a.Templates, b.Templates) &&
		maps.Equal(a.Labels, b.Labels) && maps.Equal(a.Annotations, b.Annotations)
}

func (p *Plan) addProblem(target Target, reason string, remedy problem.Remedy, format string, args ...any) {
	p.Problems = append(p.Problems, problem.New(reason, remedy, format, args...).At(target.field()))
}

// field returns the target's entry of the spec, as a path.
func (t Target) field() string { return fmt.Sprintf("spec.targets[%d]", t.Index) }

// remedy returns the remedy for a conflict over this target, which is whatever makes the entry stop naming the Secret.
func (t Target) remedy() problem.Remedy {
	if t.Spec.NamespaceSelector != nil {
		return problem.Change // A change to the namespace's labels is enough.
	}
	return problem.Spec
}

// validate checks the syntax of an entry's labels, annotations and selector.
// The CRD does not, because such rules would exceed its cost budget.
func validate(spec *v1alpha1.Target, path *field.Path) error {
	errs := slices.Concat(
		metavalidation.ValidateLabels(spec.Labels, path.Child("labels")),
		apivalidation.ValidateAnnotations(spec.Annotations, path.Child("annotations")),
		metavalidation.ValidateLabelSelector(
			spec.NamespaceSelector, metavalidation.LabelSelectorValidationOptions{}, path.Child("namespaceSelector")),
	)
	if len(errs) == 0 {
		return nil
	}
	// Maps are checked in random order. Taking the minimum returns the same error every time, so that the status is
	// not rewritten with another message.
	return slices.MinFunc(errs, func(a, b *field.Error) int { return cmp.Compare(a.Error(), b.Error()) })
}
