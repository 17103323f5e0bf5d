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

const checkNameMissingConsent = "MissingConsent"

// collectTargets adds a resource's targets to e.targets, and checks the consent for those in other namespaces. It
// returns true if it reported missing consent for a namespace that spec.targets names explicitly.
func (e *examination) collectTargets(ctx context.Context, resource inventory.Resource) (consentReported bool) {
	for _, entry := range targets.Entries(resource) {
		if entry.Namespace != "" {
			e.addTarget(ctx, resource, &entry, entry.Namespace)
		}
		if entry.Namespace == resource.GetNamespace() {
			continue
		}
		consent, err := e.readConsent(ctx, resource)
		if err != nil {
			e.noteUnchecked("consent to the targets of %s, and the workloads in the namespaces that it selects: %v",
				resource, err)
			e.resourcesWithUnknownTargets.Insert(resource.String())
			continue
		}
		if entry.NamespaceSelector != nil {
			e.collectSelectedTargets(ctx, consent, resource, &entry)
			continue
		}
		why, permitted := consent.Check(entry.Namespace)
		if !permitted {
			e.addProblem(missingConsentFinding(resource, entry.Namespace, why))
			consentReported = true
		}
	}
	return consentReported
}

// collectSelectedTargets adds the targets of an entry that has a namespace selector. A selected namespace without
// consent is only a warning, because either side may be withholding its consent on purpose.
func (e *examination) collectSelectedTargets(
	ctx context.Context, consent targets.Consent, resource inventory.Resource, entry *v1alpha1.Target,
) {
	selector, err := metav1.LabelSelectorAsSelector(entry.NamespaceSelector)
	if err != nil {
		return // The Ready condition reports an invalid selector.
	}
	for _, namespace := range consent.Namespaces.List() {
		if !selector.Matches(labels.Set(namespace.Labels)) {
			continue
		}
		why, permitted := consent.CheckNamespace(namespace)
		// An empty selector means "every namespace that has consent", so the others are not worth a warning. The
		// exception is a consent annotation with a pattern in it, which was meant to match but is not supported.
		tokenExpected := !selector.Empty() || consent.PatternNote(namespace) != ""
		if permitted {
			e.addTarget(ctx, resource, entry, namespace.Name)
		} else if tokenExpected && namespace.DeletionTimestamp == nil {
			e.addWarning(missingConsentFinding(resource, namespace.Name, why))
			e.withoutConsent[types.NamespacedName{Namespace: namespace.Name, Name: entry.Name}] = why
		}
	}
}

func missingConsentFinding(resource inventory.Resource, namespace string, why problem.Explanation) Finding {
	cause := fmt.Sprintf("Namespace %q gets no token: %s", namespace, why.Cause)
	return Finding{checkNameMissingConsent, resource.String(), cause, why.Fix}
}

// readConsent reads the two sides of consent for a resource: the annotation on its credentials Secret, and the
// annotations on the Namespaces.
func (e *examination) readConsent(ctx context.Context, resource inventory.Resource) (targets.Consent, error) {
	namespaces, err := e.metadata.List(ctx, inventory.KindNamespace, "")
	if err != nil {
		return targets.Consent{}, err
	}
	name := types.NamespacedName{Namespace: resource.GetNamespace(), Name: resource.Common().CredentialsRef.Name}
	secret, err := e.metadata.Get(ctx, inventory.KindSecret, name)
	credentialsMeta := &credentials.Credentials{Found: secret != nil}
	if secret != nil {
		credentialsMeta.ExportTo = secret.Annotations[v1alpha1.ExportToAnnotation]
	}
	return targets.Consent{Resource: resource, Credentials: credentialsMeta, Namespaces: namespaceList(namespaces)}, err
}

// A namespaceList lets [targets.Consent] look up Namespaces in a slice.
type namespaceList []*metav1.PartialObjectMetadata

func (l namespaceList) List() []*metav1.PartialObjectMetadata { return l }

func (l namespaceList) Get(name string) *metav1.PartialObjectMetadata {
	if index := slices.IndexFunc(l, func(n *metav1.PartialObjectMetadata) bool { return n.Name == name }); index >= 0 {
		return l[index]
	}
	return nil
}
