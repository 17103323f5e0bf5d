package controllers

import (
	"errors"
	"net/http"

	corev1 "k8s.io/api/core/v1"
	eventsv1 "k8s.io/api/events/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/manager"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/operator/podrefresh"
	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
)

// Options configure the reconcilers.
type Options struct {
	Kinds []issuer.Kind
	// Concurrency is how many resources of a kind are reconciled at a time.
	Concurrency int
	Scope       watchcache.Scope
	// Pods serves spec.refreshPods. It is nil unless the administrator allows that.
	Pods *podrefresh.Refresher
}

// Manager returns what [Setup] needs of a manager.
func (o Options) Manager() (manager.Options, error) {
	scheme := runtime.NewScheme()
	err := errors.Join(corev1.AddToScheme(scheme), eventsv1.AddToScheme(scheme), v1alpha1.AddToScheme(scheme))
	return manager.Options{Scheme: scheme, NewCache: o.Scope.NewCache, MapperProvider: o.mapper}, err
}

// mapper needs no discovery. An operator that starts while the API server is
// away then waits for it, rather than falling into kubelet's crash back-off.
func (o Options) mapper(*rest.Config, *http.Client) (meta.RESTMapper, error) {
	mapper := meta.NewDefaultRESTMapper([]schema.GroupVersion{corev1.SchemeGroupVersion, eventsv1.SchemeGroupVersion, v1alpha1.GroupVersion})
	add := func(group schema.GroupVersion, kind string, scope meta.RESTScope) {
		mapper.Add(group.WithKind(kind), scope)
		mapper.Add(group.WithKind(kind+"List"), scope) // A cache of several namespaces asks for its scope.
	}
	add(corev1.SchemeGroupVersion, "Namespace", meta.RESTScopeRoot)
	add(corev1.SchemeGroupVersion, "Secret", meta.RESTScopeNamespace)
	add(eventsv1.SchemeGroupVersion, "Event", meta.RESTScopeNamespace)
	for _, kind := range o.Kinds {
		add(v1alpha1.GroupVersion, kind.Name(), meta.RESTScopeNamespace)
	}
	return mapper, nil
}
