package targets

import (
	"cmp"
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
	"github.com/sott-operator/sott-operator/internal/core/problem"
)

// A Target is one Secret and the entry of the spec that asks for it.
type Target struct {
	types.NamespacedName
	Spec *v1alpha1.Target
	// Index is the entry's place in spec.targets.
	Index int
	// Leaving marks a selected namespace that is being deleted. Its pods may still
	// be running, so its Secret is renewed while it lasts, but not missed.
	Leaving bool
}

// A Plan is a resource's targets, resolved.
type Plan struct {
	Targets  []Target
	Problems []*problem.Problem
	// Skipped are the namespaces that a selector matches but that lack consent.
	Skipped sets.Set[string]
	// SkipNote is a [Consent.PatternNote] for one of them.
	SkipNote string

	// credentials and spared are the Secrets that are not written and must not be released.
	// An empty namespace in spared stands for any.
	credentials types.NamespacedName
	spared      []types.NamespacedName
}

// Entries returns a resource's spec.targets with the defaults filled in. An
// entry's namespace is empty only if it has a selector.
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

// Resolve turns spec.targets into the Secrets that may be written.
func Resolve(consent Consent) *Plan {
	resource := consent.Resource
	credentials := types.NamespacedName{Namespace: resource.GetNamespace(), Name: resource.Common().CredentialsRef.Name}
	plan := &Plan{credentials: credentials}
	places := map[types.NamespacedName]int{}
	entries := Entries(resource)
	for i := range entries {
		for _, target := range plan.expand(consent, Target{Spec: &entries[i], Index: i}) {
			if target.NamespacedName == credentials {
				plan.refuse(v1alpha1.ReasonTargetConflict, target.remedy(),
					"Secret %q is the credentials Secret, which pods must never mount; give spec.targets[%d] another name", target.NamespacedName, i)
				continue
			}
			plan.add(target, places)
		}
	}
	return plan
}

// Wants reports whether the spec still asks for a Secret, even if it cannot be written just now.
func (p *Plan) Wants(secret types.NamespacedName) bool {
	_, served := p.Target(secret)
	return served || secret == p.credentials ||
		slices.Contains(p.spared, secret) || slices.Contains(p.spared, types.NamespacedName{Name: secret.Name})
}

// Target looks a Secret up among the Targets. If it is not there, the result has only its name.
func (p *Plan) Target(secret types.NamespacedName) (_ Target, found bool) {
	at := slices.IndexFunc(p.Targets, func(target Target) bool { return target.NamespacedName == secret })
	if at < 0 {
		return Target{NamespacedName: secret}, false
	}
	return p.Targets[at], true
}

func (p *Plan) expand(consent Consent, target Target) []Target {
	spec := target.Spec
	target.NamespacedName = types.NamespacedName{Namespace: spec.Namespace, Name: spec.Name}
	if err := validate(spec, field.NewPath("spec", "targets").Index(target.Index)); err != nil {
		p.spared = append(p.spared, target.NamespacedName)
		p.refuse(v1alpha1.ReasonTargetWriteFailed, problem.Spec, "%v", err)
		return nil
	}
	if spec.NamespaceSelector != nil {
		return p.selected(consent, target)
	}
	if why := consent.Refusal(spec.Namespace); why != "" {
		p.refuse(v1alpha1.ReasonTargetNotPermitted, problem.Change, "Secret %q is not permitted: %s", target.NamespacedName, why)
		return nil
	}
	return []Target{target}
}

func (p *Plan) selected(consent Consent, target Target) (found []Target) {
	if consent.Namespaces == nil {
		p.spared = append(p.spared, target.NamespacedName)
		p.refuse(v1alpha1.ReasonTargetNotPermitted, problem.Change, "spec.targets[%d].namespaceSelector is not permitted: %s", target.Index, noNamespaces)
		return nil
	}
	selector, _ := metav1.LabelSelectorAsSelector(target.Spec.NamespaceSelector) // It has been validated.
	for _, namespace := range consent.Namespaces.List() {
		if !selector.Matches(labels.Set(namespace.Labels)) {
			continue
		}
		if consent.RefusalBy(namespace) != "" {
			if p.Skipped == nil {
				p.Skipped = sets.New[string]()
			}
			p.Skipped.Insert(namespace.Name)
			p.SkipNote = max(p.SkipNote, consent.PatternNote(namespace)) // The same one, in any order.
			continue
		}
		target.Namespace, target.Leaving = namespace.Name, namespace.DeletionTimestamp != nil
		found = append(found, target)
	}
	slices.SortFunc(found, func(a, b Target) int { return cmp.Compare(a.Namespace, b.Namespace) })
	return found
}

// add lets entries overlap as long as they ask for the same content. Places has the index of each target so far.
func (p *Plan) add(target Target, places map[types.NamespacedName]int) {
	place, taken := places[target.NamespacedName]
	if !taken {
		places[target.NamespacedName] = len(p.Targets)
		p.Targets = append(p.Targets, target)
		return
	}
	first := p.Targets[place]
	a, b := first.Spec, target.Spec
	if a.Key != b.Key || !maps.Equal(a.Templates, b.Templates) || !maps.Equal(a.Labels, b.Labels) || !maps.Equal(a.Annotations, b.Annotations) {
		p.refuse(v1alpha1.ReasonTargetConflict, min(first.remedy(), target.remedy()),
			"spec.targets[%d] and spec.targets[%d] ask for different content in Secret %q; merge them, or rename one", first.Index, target.Index, target.NamespacedName)
	}
}

func (p *Plan) refuse(reason string, remedy problem.Remedy, format string, args ...any) {
	p.Problems = append(p.Problems, problem.New(reason, remedy, format, args...))
}

// remedy says what can stop the spec from naming this Secret.
func (t Target) remedy() problem.Remedy {
	if t.Spec.NamespaceSelector != nil {
		return problem.Change // Relabelling the namespace would do.
	}
	return problem.Spec
}

// validate checks the syntax that is too costly for the CRD's rules.
func validate(spec *v1alpha1.Target, path *field.Path) error {
	faults := slices.Concat(
		metavalidation.ValidateLabels(spec.Labels, path.Child("labels")),
		apivalidation.ValidateAnnotations(spec.Annotations, path.Child("annotations")),
		metavalidation.ValidateLabelSelector(spec.NamespaceSelector, metavalidation.LabelSelectorValidationOptions{}, path.Child("namespaceSelector")),
	)
	if len(faults) == 0 {
		return nil
	}
	// Maps are checked in random order, and a message that changed would be written again.
	return slices.MinFunc(faults, func(a, b *field.Error) int { return cmp.Compare(a.Error(), b.Error()) })
}
