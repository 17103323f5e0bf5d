package doctor

import (
	"maps"
	"reflect"
	"slices"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/client-go/kubernetes/scheme"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/permission"
)

// OwnKinds returns the names of the project's kinds.
func OwnKinds() (names []string) {
	for _, kind := range issuer.Kinds() {
		names = append(names, kind.Name())
	}
	return append(names, v1alpha1.TokenSourceKind)
}

// NewObject returns an empty object of a kind, or nil if no check looks at that kind.
func NewObject(gvk schema.GroupVersionKind) client.Object {
	if gvk == v1alpha1.GroupVersion.WithKind(v1alpha1.TokenSourceKind) {
		return &v1alpha1.TokenSource{}
	}
	for _, kind := range issuer.Kinds() {
		if gvk == v1alpha1.GroupVersion.WithKind(kind.Name()) {
			return kind.New()
		}
	}
	isWorkload := slices.ContainsFunc(workloadKinds, func(kind workloadKind) bool { return kind.name == gvk.Kind })
	isLookedUp := slices.Contains([]string{"Secret", "ConfigMap", "Namespace"}, gvk.Kind)
	if gvk.Version != "v1" || (!isWorkload && !isLookedUp) {
		return nil
	}
	object, _ := scheme.Scheme.New(gvk) // This is nil for another group's kind of the same name.
	typed, _ := object.(client.Object)
	return typed
}

// A Set holds objects that are yet to be applied. It says nothing about any other object, which may live elsewhere.
//
// It may define one object several times, as for several clusters. Each definition is checked. If they differ, none is
// used to judge other objects.
type Set struct {
	resources []inventory.Resource
	sources   []inventory.Source
	// byKind has all objects, by their kind.
	byKind map[string][]client.Object
	// byName has nil for an object with differing definitions.
	byName          map[setKey]client.Object
	givenNamespaces permission.Namespaces
}

type setKey struct {
	kind string
	types.NamespacedName
}

// NewSet returns the set of some objects, which must come from [NewObject] and have their kind set.
// It completes them as the API server would.
func NewSet(all []client.Object) *Set {
	s := &Set{byKind: map[string][]client.Object{}, byName: map[setKey]client.Object{}}
	for _, object := range all {
		kind := object.GetObjectKind().GroupVersionKind().Kind
		s.add(kind, object)
		s.byKind[kind] = append(s.byKind[kind], object)
		key := setKey{kind, client.ObjectKeyFromObject(object)}
		if earlier, isRepeated := s.byName[key]; !isRepeated {
			s.byName[key] = object
		} else if earlier != nil && !sameDefinition(earlier, object) {
			s.byName[key] = nil
		}
	}
	var namespaces []*metav1.PartialObjectMetadata
	for _, namespace := range s.byKind["Namespace"] {
		if metadata, err := s.namespace(namespace.GetName()); err == nil {
			namespaces = append(namespaces, metadata)
		}
	}
	s.givenNamespaces = permission.IndexNamespaces(namespaces...)
	return s
}

func (s *Set) add(kind string, object client.Object) {
	object.SetGeneration(1)
	switch o := object.(type) {
	case *corev1.Namespace:
		metav1.SetMetaDataLabel(&o.ObjectMeta, corev1.LabelMetadataName, o.Name)
	case *corev1.Secret:
		if o.Data == nil {
			o.Data = map[string][]byte{}
		}
		for key, value := range o.StringData {
			o.Data[key] = []byte(value)
		}
		if o.Type == "" {
			o.Type = corev1.SecretTypeOpaque
		}
	case *v1alpha1.TokenSource:
		s.sources = append(s.sources, inventory.Source{TokenSource: o})
	case v1alpha1.Resource:
		index := slices.IndexFunc(issuer.Kinds(), func(k issuer.Kind) bool { return k.Name() == kind })
		s.resources = append(s.resources, inventory.Resource{Resource: o, Kind: issuer.Kinds()[index]})
	}
}

// sameDefinition reports whether two objects differ only in their UID.
func sameDefinition(a, b client.Object) bool {
	b = b.DeepCopyObject().(client.Object)
	b.SetUID(a.GetUID())
	return reflect.DeepEqual(a, b)
}

// lookUp returns the object of a kind that has a name, or errElsewhere.
func lookUp[T client.Object](s *Set, kind string, name types.NamespacedName) (T, error) {
	object, found := s.byName[setKey{kind, name}].(T)
	if !found {
		return object, errElsewhere
	}
	return object, nil
}

func (s *Set) metadata(kind inventory.Kind, name types.NamespacedName) (*metav1.PartialObjectMetadata, error) {
	object, err := lookUp[client.Object](s, string(kind), name)
	if err != nil {
		return nil, err
	}
	return meta.AsPartialObjectMetadata(object), nil
}

func (s *Set) keys(kind inventory.Kind, name types.NamespacedName) sets.Set[string] {
	switch o := s.byName[setKey{string(kind), name}].(type) {
	case *corev1.Secret:
		return sets.KeySet(o.Data)
	case *corev1.ConfigMap:
		return sets.KeySet(o.Data).Insert(slices.Collect(maps.Keys(o.BinaryData))...)
	}
	return nil
}

func (s *Set) namespace(name string) (*metav1.PartialObjectMetadata, error) {
	return s.metadata(inventory.KindNamespace, types.NamespacedName{Name: name})
}

// namespaces returns Namespaces in which one that is not in the set consents to everything.
func (s *Set) namespaces() (permission.Namespaces, error) {
	return trustingNamespaces{s.givenNamespaces}, nil
}

type trustingNamespaces struct{ permission.Namespaces }

func (n trustingNamespaces) Get(name string) *metav1.PartialObjectMetadata {
	if namespace := n.Namespaces.Get(name); namespace != nil {
		return namespace
	}
	consent := map[string]string{v1alpha1.AcceptFromAnnotation: "*"}
	return &metav1.PartialObjectMetadata{ObjectMeta: metav1.ObjectMeta{Name: name, Annotations: consent}}
}

func (s *Set) source(name types.NamespacedName) (*v1alpha1.TokenSource, error) {
	return lookUp[*v1alpha1.TokenSource](s, v1alpha1.TokenSourceKind, name)
}

func (s *Set) workloads(kind workloadKind, namespace string) ([]client.Object, error) {
	return slices.DeleteFunc(slices.Clone(s.byKind[kind.name]), func(object client.Object) bool {
		return namespace != metav1.NamespaceAll && object.GetNamespace() != namespace
	}), nil
}
