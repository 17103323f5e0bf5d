package doctor

import (
	"context"
	"fmt"
	"slices"
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
)

// checkTargets notes a resource's targets, and reports whether it has given the findings on their consent.
func (e *examination) checkTargets(ctx context.Context, patient Patient) (reported bool) {
	for _, entry := range targets.Entries(patient) {
		if entry.Namespace != "" {
			e.targets[types.NamespacedName{Namespace: entry.Namespace, Name: entry.Name}] = &entry
		}
		if entry.Namespace == patient.GetNamespace() {
			continue
		}
		consent, namespaces, err := e.consent(ctx, patient)
		if err != nil {
			e.skip("consent to the targets of %s, and the workloads in the namespaces that it selects: %v", patient, err)
			continue
		}
		if entry.NamespaceSelector != nil {
			e.checkSelected(consent, namespaces, patient, &entry)
		} else if why := consent.Refusal(ctx, entry.Namespace); why != "" {
			e.findRefusal(patient, entry.Namespace, why)
			reported = true
		}
	}
	return reported
}

func (e *examination) checkSelected(consent targets.Consent, namespaces []metav1.PartialObjectMetadata, patient Patient, entry *v1alpha1.Target) {
	selector, err := metav1.LabelSelectorAsSelector(entry.NamespaceSelector)
	if err != nil {
		return // The Ready condition says so.
	}
	for _, namespace := range slices.DeleteFunc(slices.Clone(namespaces), func(n metav1.PartialObjectMetadata) bool { return !selector.Matches(labels.Set(n.Labels)) }) {
		switch why := consent.RefusalBy(&namespace); {
		case why == "":
			e.targets[types.NamespacedName{Namespace: namespace.Name, Name: entry.Name}] = entry
		case !selector.Empty(): // An empty one means "wherever there is consent".
			e.findRefusal(patient, namespace.Name, why)
		}
	}
}

func (e *examination) findRefusal(patient Patient, namespace, why string) {
	problem, fix, _ := strings.Cut(why, "; ")
	e.find("MissingConsent", patient.String(), fmt.Sprintf("Namespace %q gets no token: %s", namespace, problem), fix)
}

func (e *examination) consent(ctx context.Context, patient Patient) (targets.Consent, []metav1.PartialObjectMetadata, error) {
	namespaces, err := e.namespaces()
	if err != nil {
		return targets.Consent{}, nil, err
	}
	secret := watchcache.Secret()
	err = e.api.Get(ctx, types.NamespacedName{Namespace: patient.GetNamespace(), Name: patient.Common().CredentialsRef.Name}, secret)
	exported := &credentials.Credentials{Found: err == nil, ExportTo: secret.Annotations[v1alpha1.ExportToAnnotation]}
	return targets.Consent{Resource: patient, Credentials: exported, Namespaces: e.api}, namespaces, client.IgnoreNotFound(err)
}

func listNamespaces(ctx context.Context, api client.Reader) ([]metav1.PartialObjectMetadata, error) {
	list := watchcache.Namespaces()
	err := api.List(ctx, list)
	return list.Items, err
}
