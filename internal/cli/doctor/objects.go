package doctor

import (
	"errors"

	coordinationv1 "k8s.io/api/coordination/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
	"github.com/sott-operator/sott-operator/internal/core/permission"
)

// errElsewhere is the error for an object that is not in a [Set]. It may well exist, so it is never reported.
var errElsewhere = errors.New("it is not in the input")

// objects are what the checks look at, besides the tokens. A [cluster] and a [Set] are the two ways to have them.
// Each method always gives the same answer. An error means that the answer is not known, and nil that the object
// does not exist.
type objects interface {
	metadata(kind inventory.Kind, name types.NamespacedName) (*metav1.PartialObjectMetadata, error)
	// keys returns the keys of a Secret or a ConfigMap that exists. It is empty if they are not known.
	keys(kind inventory.Kind, name types.NamespacedName) sets.Set[string]
	namespace(name string) (*metav1.PartialObjectMetadata, error)
	namespaces() (permission.Namespaces, error)
	source(name types.NamespacedName) (*v1alpha1.TokenSource, error)
	// workloads returns those of one kind in a namespace, or in all if it is empty.
	workloads(kind workloadKind, namespace string) ([]client.Object, error)
}

// liveObjects are the further facts that only a running cluster has.
type liveObjects interface {
	leases() ([]coordinationv1.Lease, error)
	// pods returns those of all namespaces that have the labels.
	pods(labels map[string]string) ([]corev1.Pod, error)
	// refusals returns the Events of a namespace in which a controller says that it could not create a pod.
	refusals(namespace string) ([]corev1.Event, error)
	apiResources() ([]*metav1.APIResourceList, error)
	agentInjection() *agentInjection
	// readToken sets when a Secret's token expires.
	readToken(*inventory.Secret) error
}
