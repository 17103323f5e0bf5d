package doctor

import (
	"context"
	"fmt"
	"slices"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/targets"
)

// checkTargets notes a resource's targets, and reports whether it has given the findings on their consent.
func (e *examination) checkTargets(ctx context.Context, patient Patient) (reported bool) {
	for _, entry := range targets.Entries(patient) {
		if entry.Namespace != "" {
			e.targets[types.NamespacedName{Namespace: entry.Namespace, Name: entry.Name}] = patient.target(&entry)
		}
		if entry.Namespace == patient.GetNamespace() {
			continue
		}
		consent, err := e.consent(ctx, patient)
		if err != nil {
			e.skip("consent to the targets of %s, and the workloads in the namespaces that it selects: %v", patient, err)
			continue
		}
		if entry.NamespaceSelector != nil {
			e.checkSelected(consent, patient, &entry)
			continue
		}
		why, permitted := consent.Check(entry.Namespace)
		if !permitted {
			e.findRefusal(patient, entry.Namespace, why)
			reported = true
		}
	}
	return reported
}

func (e *examination) checkSelected(consent targets.Consent, patient Patient, entry *v1alpha1.Target) {
	selector, err := metav1.LabelSelectorAsSelector(entry.NamespaceSelector)
	if err != nil {
		return // The Ready condition says so.
	}
	for _, namespace := range consent.Namespaces.List() {
		why, permitted := consent.CheckNamespace(namespace)
		switch {
		case !selector.Matches(labels.Set(namespace.Labels)):
		case permitted:
			e.targets[types.NamespacedName{Namespace: namespace.Name, Name: entry.Name}] = patient.target(entry)
		case !selector.Empty() || consent.PatternNote(namespace) != "": // An empty one means "wherever there is consent".
			e.findRefusal(patient, namespace.Name, why)
		}
	}
}

func (e *examination) findRefusal(patient Patient, namespace string, why problem.Explanation) {
	cause := fmt.Sprintf("Namespace %q gets no token: %s", namespace, why.Cause)
	e.find("MissingConsent", patient.String(), cause, why.Fix)
}

func (e *examination) consent(ctx context.Context, patient Patient) (targets.Consent, error) {
	namespaces, err := e.namespaces()
	if err != nil {
		return targets.Consent{}, err
	}
	secret := &metav1.PartialObjectMetadata{TypeMeta: metav1.TypeMeta{APIVersion: "v1", Kind: "Secret"}}
	err = e.api.Get(ctx, types.NamespacedName{Namespace: patient.GetNamespace(), Name: patient.Common().CredentialsRef.Name}, secret)
	exported := &credentials.Credentials{Found: err == nil, ExportTo: secret.Annotations[v1alpha1.ExportToAnnotation]}
	return targets.Consent{Resource: patient, Credentials: exported, Namespaces: namespaces}, client.IgnoreNotFound(err)
}

type namespaceList []*metav1.PartialObjectMetadata

func (l namespaceList) List() []*metav1.PartialObjectMetadata { return l }

func (l namespaceList) Get(name string) *metav1.PartialObjectMetadata {
	if at := slices.IndexFunc(l, func(n *metav1.PartialObjectMetadata) bool { return n.Name == name }); at >= 0 {
		return l[at]
	}
	return nil
}

func listNamespaces(ctx context.Context, api client.Reader) (all namespaceList, _ error) {
	list := &metav1.PartialObjectMetadataList{TypeMeta: metav1.TypeMeta{APIVersion: "v1", Kind: "NamespaceList"}}
	err := api.List(ctx, list)
	for i := range list.Items {
		all = append(all, &list.Items[i])
	}
	return all, err
}
