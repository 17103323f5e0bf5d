package doctor

import (
	"context"
	"fmt"
	"slices"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/targets"
)

const missingConsent = "MissingConsent"

// noteTargets notes a resource's targets, and reports whether it found a named namespace that lacks consent.
func (e *examination) noteTargets(ctx context.Context, resource inventory.Resource) (refusalReported bool) {
	for _, entry := range targets.Entries(resource) {
		if entry.Namespace != "" {
			e.noteTarget(ctx, resource, &entry, entry.Namespace)
		}
		if entry.Namespace == resource.GetNamespace() {
			continue
		}
		consent, err := e.consent(ctx, resource)
		if err != nil {
			e.skip("consent to the targets of %s, and the workloads in the namespaces that it selects: %v",
				resource, err)
			e.unseenTargets.Insert(resource.String())
			continue
		}
		if entry.NamespaceSelector != nil {
			e.noteSelected(ctx, consent, resource, &entry)
			continue
		}
		why, permitted := consent.Check(entry.Namespace)
		if !permitted {
			e.problem(refusal(resource, entry.Namespace, why))
			refusalReported = true
		}
	}
	return refusalReported
}

// noteSelected only warns of a selected namespace without consent, since either side may mean to withhold it.
func (e *examination) noteSelected(
	ctx context.Context, consent targets.Consent, resource inventory.Resource, entry *v1alpha1.Target,
) {
	selector, err := metav1.LabelSelectorAsSelector(entry.NamespaceSelector)
	if err != nil {
		return // The Ready condition says so.
	}
	for _, namespace := range consent.Namespaces.List() {
		if !selector.Matches(labels.Set(namespace.Labels)) {
			continue
		}
		why, permitted := consent.CheckNamespace(namespace)
		// An empty selector means "wherever there is consent".
		expected := !selector.Empty() || consent.PatternNote(namespace) != ""
		if permitted {
			e.noteTarget(ctx, resource, entry, namespace.Name)
		} else if expected && namespace.DeletionTimestamp == nil {
			e.warn(refusal(resource, namespace.Name, why))
			e.refused[types.NamespacedName{Namespace: namespace.Name, Name: entry.Name}] = why
		}
	}
}

func refusal(resource inventory.Resource, namespace string, why problem.Explanation) Finding {
	cause := fmt.Sprintf("Namespace %q gets no token: %s", namespace, why.Cause)
	return Finding{missingConsent, resource.String(), cause, why.Fix}
}

func (e *examination) consent(ctx context.Context, resource inventory.Resource) (targets.Consent, error) {
	namespaces, err := e.metadata.List(ctx, inventory.Namespaces, "")
	if err != nil {
		return targets.Consent{}, err
	}
	name := types.NamespacedName{Namespace: resource.GetNamespace(), Name: resource.Common().CredentialsRef.Name}
	secret, err := e.metadata.Get(ctx, inventory.Secrets, name)
	exported := &credentials.Credentials{Found: secret != nil}
	if secret != nil {
		exported.ExportTo = secret.Annotations[v1alpha1.ExportToAnnotation]
	}
	return targets.Consent{Resource: resource, Credentials: exported, Namespaces: namespaceList(namespaces)}, err
}

type namespaceList []*metav1.PartialObjectMetadata

func (l namespaceList) List() []*metav1.PartialObjectMetadata { return l }

func (l namespaceList) Get(name string) *metav1.PartialObjectMetadata {
	if at := slices.IndexFunc(l, func(n *metav1.PartialObjectMetadata) bool { return n.Name == name }); at >= 0 {
		return l[at]
	}
	return nil
}
